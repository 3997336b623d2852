// Stands in for a daemon that captures one container's output until it is killed.
import { pino } from "pino";
import { Logs } from "#core/logs";

const [action, runFolder, source] = process.argv.slice(2);
const logs = new Logs({ runFolder, defaults: () => ({}), log: pino() });
const capture = await logs[action](JSON.parse(source), () => undefined);
await logs.sweep();
process.on("disconnect", () => process.exit());
process.send({ stdout: capture.stdout, stderr: capture.stderr });
