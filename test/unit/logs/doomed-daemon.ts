// Stands in for a daemon that captures one container's output until it is killed.

import { pino } from "pino";
import { Logs } from "#core/logs";
import { openStandby } from "../../../core/daemon/wiring/standby.ts";

const [action, folder, source] = process.argv.slice(2);
const standby = await openStandby(folder, pino());
const logs = new Logs({
  runFolder: `${folder}/run`,
  overflowFolder: `${folder}/overflow`,
  defaults: () => ({}),
  standby,
  log: pino(),
});
const capture = await logs[action](JSON.parse(source), () => undefined);
await logs.sweep();
await standby.finishTakeover();
process.on("disconnect", () => process.exit());
process.send({ stdout: capture.stdout, stderr: capture.stderr });
