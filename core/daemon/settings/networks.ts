import { defineSettings } from "./define.ts";

export const networkSettings = defineSettings({});
