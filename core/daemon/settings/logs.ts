import * as z from "zod";
import { defineSettings } from "./define.ts";

export const logSettings = defineSettings(
  {
    "log-driver": { schema: z.string().default("json-file"), help: "Log driver of containers that name none" },
    "log-opts": {
      schema: z.record(z.string(), z.string()).default({}),
      flag: "log-opt",
      help: "An option for that log driver, as key=value",
    },
  },
  async (values, given) => {
    if (given("log-driver") || given("log-opts")) (await import("#core/logs")).checkLogDefaults(values);
  },
);
