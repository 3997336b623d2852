import { defineSettings } from "./define.ts";

export const isolationSettings = defineSettings({});
