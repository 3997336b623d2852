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
    if (!given("log-driver") && !given("log-opts")) return;
    const [{ checkLogDefaults }, { pluginMayExist }] = await Promise.all([
      import("#core/logs"),
      import("#core/plugins"),
    ]);
    // Every group's check gets all values.
    checkLogDefaults(values, pluginMayExist(values["log-driver"], Reflect.get(values, "data-root")));
  },
);
