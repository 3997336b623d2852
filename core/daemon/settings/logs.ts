import { defineSettings } from "./define.ts";

export const logSettings = defineSettings({});
