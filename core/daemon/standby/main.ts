// The process that serves running containers while no daemon does. An earlier release's shell may start it after an
// upgrade, so its place in the bundle and its argument cannot change.

import { dirname } from "node:path";
import { serveStandby, waitForProcesses } from "#core/linux/standby";

const folder = process.argv[2] ?? "";
await serveStandby(folder, {
  process: { load: async () => waitForProcesses, keepsAlive: true },
  output: { load: async () => (await import("#core/logs/standby")).saveOutput, keepsAlive: true },
  dns: { load: async () => (await import("./names.ts")).dnsHandler(dirname(folder)) },
  port: { load: async () => (await import("#core/networks/standby")).relayPorts },
});
process.exit(0);
