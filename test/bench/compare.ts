// `npm run bench [-- ROW...]`: times davitd and dockerd in turn on the same workloads, each on a throwaway host, and
// holds each ratio against targets.json. ROUNDS (default 1) repeats the pair and takes medians.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import targets from "./targets.json" with { type: "json" };
import { medianOf } from "./timing.ts";

const rows = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(targets);
const unknown = rows.find((row) => !Object.hasOwn(targets, row));
const roundCount = Number(process.env.ROUNDS ?? 1);
if (unknown || !(Number.isInteger(roundCount) && roundCount > 0)) {
  const rowList = Object.keys(targets).join(", ");
  console.error(
    unknown ? `no row named ${unknown}; the rows are ${rowList}` : "ROUNDS must be a positive whole number",
  );
  process.exit(2);
}

function measure(engine) {
  console.error(`timing ${engine}`);
  const scratch = mkdtempSync("/var/tmp/davit-bench.");
  chmodSync(scratch, 0o755);
  try {
    const command = [process.execPath, `${import.meta.dirname}/measure.ts`, ...rows];
    const env = { ...process.env, ENGINE: engine, TEST_SCRATCH: scratch };
    const stdio = ["ignore", "pipe", "inherit"];
    return JSON.parse(execFileSync(`${import.meta.dirname}/../support/testhost`, command, { env, stdio }));
  } finally {
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}

const rounds = Array.from({ length: roundCount }, () => ({ davit: measure("davit"), dockerd: measure("dockerd") }));

const print = (name, ...cells) => console.log(name.padEnd(16) + cells.map((cell) => `${cell}`.padStart(10)).join(""));
print("ms, or MB", "davit", "dockerd", "ratio", "target");
const missed = rows.filter((row) => {
  const [ours, theirs] = ["davit", "dockerd"].map((engine) => {
    const figures = rounds.map((round) => round[engine][row]);
    return figures.includes(null) ? Number.NaN : medianOf(figures);
  });
  print(row, ours.toFixed(1), theirs.toFixed(1), (ours / theirs).toFixed(2), targets[row]);
  return !(ours / theirs <= targets[row]);
});
console.log(`${rows.length - missed.length} of ${rows.length} rows on target`);
if (missed.length > 0) console.log(`missed: ${missed.join(", ")}`);
process.exitCode = Number(missed.length > 0);
