import * as z from "zod";
import { defineSettings } from "./define.ts";

export const daemonSettings = defineSettings({
  hosts: {
    schema: z.array(z.string()).default(["unix:///var/run/docker.sock"]),
    flag: "host",
    short: "H",
    help: "Where to listen",
  },
  "data-root": { schema: z.string().default("/var/lib/davit"), help: "Folder for what outlives a reboot" },
  "exec-root": { schema: z.string().default("/run/davit"), help: "Folder for sockets and run state" },
  pidfile: { schema: z.string().default("/run/davit.pid"), short: "p", help: "File that holds the daemon's pid" },
  containerd: { schema: z.string().optional(), help: "Socket of a containerd to use instead of starting one" },
  debug: { schema: z.boolean().default(false), short: "D", reloadable: true, help: "Log every request" },
  experimental: { schema: z.boolean().default(false), help: "Turn on experimental features" },
  "live-restore": {
    schema: z.boolean().default(false),
    reloadable: true,
    help: "Leave containers running when the daemon stops",
  },
  "shutdown-timeout": {
    schema: z.int().min(0).default(15),
    reloadable: true,
    help: "Seconds that containers get to stop at shutdown",
  },
});
