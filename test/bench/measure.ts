// Runs on a throwaway host: times the rows that argv names on one engine, and prints {row: figure} as JSON.

import { ENGINE, Engine } from "../support/engine.ts";
import { workloadsFor } from "./workloads.ts";

const engine = await new Engine({ env: { DAVIT_CHECK_RESPONSES: "" } }).start();
await engine.docker("pull", "busybox");
const workloads = workloadsFor(engine);

const figures = {};
for (const row of process.argv.slice(2)) {
  figures[row] = await workloads[row]().catch((error) => {
    console.error(`${ENGINE} ${row}: ${error.message}`);
    return null;
  });
}
process.stdout.write(JSON.stringify(figures), () => process.exit(0));
