import type * as z from "zod";
import { daemonSettings } from "./daemon.ts";
import { imageSettings } from "./images.ts";
import { isolationSettings } from "./isolation.ts";
import { logSettings } from "./logs.ts";
import { networkSettings } from "./networks.ts";

/** Every setting by its key in daemon.json. Flags and `--help` come from here too. */
export const SETTINGS = {
  ...daemonSettings,
  ...imageSettings,
  ...networkSettings,
  ...logSettings,
  ...isolationSettings,
};

export type Settings = { readonly [Key in keyof typeof SETTINGS]: z.output<(typeof SETTINGS)[Key]["schema"]> };
