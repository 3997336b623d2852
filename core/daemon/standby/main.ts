// The process that serves running containers while no daemon does. An earlier release's shell may start it after an
// upgrade, so its place in the bundle and its argument cannot change.

import { serveStandby, waitForProcesses } from "#core/linux/standby";

await serveStandby(process.argv[2] ?? "", {
  process: { load: async () => waitForProcesses, keepsAlive: true },
  output: { load: async () => (await import("#core/logs/standby")).saveOutput, keepsAlive: true },
});
process.exit(0);
