import targets from "./targets.json" with { type: "json" };
import { onThrowawayHost } from "./throwaway-host.ts";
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
  return onThrowawayHost("measure.ts", rows, { ENGINE: engine });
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
