import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { defineSettings } from "./define.ts";

/** Absolute and without symlinks, as the kernel's mount table will show it, even if its last parts are yet to be made. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(resolve(path))), basename(resolve(path)));
}

/** A reload must not ask the data disk again, which may be hanging by then. */
const realPaths = new Map<string, string>();
const Folder = z.string().transform((path) => {
  const real = realPaths.get(path) ?? realPathOf(path);
  realPaths.set(path, real);
  return real;
});
const ProxyUrl = z
  .string()
  .refine((url) => URL.canParse(url.includes("://") ? url : `http://${url}`), "expected a URL");

export const daemonSettings = defineSettings(
  {
    "data-root": { schema: Folder.prefault("/var/lib/davit"), help: "Folder for what outlives a reboot" },
    "exec-root": { schema: Folder.prefault("/run/davit"), help: "Folder for sockets and run state" },
    pidfile: { schema: z.string().default("/run/davit.pid"), short: "p", help: "File that holds the daemon's pid" },
    containerd: { schema: z.string().optional(), help: "Socket of a containerd to use instead of starting one" },
    debug: {
      schema: z.boolean().default(false),
      short: "D",
      reloadable: true,
      help: "Log every request, and serve profiles under /debug",
    },
    "log-level": {
      schema: z.enum(["trace", "debug", "info", "warn", "error", "fatal"]).default("info"),
      short: "l",
      reloadable: true,
      help: "The least that the daemon logs: trace, debug, info, warn, error or fatal",
    },
    "log-format": { schema: z.enum(["json", "text"]).default("json"), help: "The daemon's own log: json or text" },
    labels: {
      schema: z.array(z.string().regex(/^[^=]+=/, "expected key=value")).default([]),
      flag: "label",
      reloadable: true,
      help: "A key=value label for this engine",
    },
    experimental: { schema: z.boolean().default(false), help: "Turn on experimental features" },
    "live-restore": {
      schema: z.boolean().default(false),
      reloadable: true,
      help: "Leave containers running when the daemon stops",
    },
    "shutdown-timeout": {
      schema: z.int().min(0).default(15),
      reloadable: true,
      help: "Seconds that containers get to stop at shutdown, unless they have a stop timeout",
    },
    "storage-timeout": {
      schema: z.int().min(1).max(3600).default(15),
      reloadable: true,
      help: "Seconds that a disk or a network share may take to answer, before the request that needs it fails",
    },
    "oom-score-adjust": {
      schema: z.int().min(-1000).max(1000).optional(),
      help: "How readily the kernel kills the daemon when memory runs out (default -500, where allowed)",
    },
    "http-proxy": { schema: ProxyUrl.optional(), help: "Proxy for outgoing HTTP, in place of HTTP_PROXY" },
    "https-proxy": { schema: ProxyUrl.optional(), help: "Proxy for outgoing HTTPS, in place of HTTPS_PROXY" },
    "no-proxy": { schema: z.string().optional(), help: "Hosts to reach without a proxy, in place of NO_PROXY" },
  },
  (values) => {
    if (values["data-root"] === values["exec-root"]) throw invalid("data-root and exec-root must be different folders");
    const keyOf = (label: string) => label.slice(0, label.indexOf("="));
    for (const [key, labels] of Map.groupBy(new Set(values.labels), keyOf)) {
      if (labels.length > 1) throw invalid(`labels: "${key}" has more than one value: ${labels.join(", ")}`);
    }
  },
);
