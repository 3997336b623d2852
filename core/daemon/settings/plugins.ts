import * as z from "zod";
import { defineSettings } from "./define.ts";

export const pluginSettings = defineSettings({
  "authorization-plugins": {
    schema: z.array(z.string().min(1)).default([]),
    flag: "authorization-plugin",
    help: "A plugin that must allow each request and each reply",
    reloadable: true,
  },
  "plugin-timeout": {
    schema: z.int().min(1).default(120),
    help: "Seconds that a plugin may take to answer a call",
    reloadable: true,
  },
});
