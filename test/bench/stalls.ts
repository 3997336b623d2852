// `npm run bench:stalls [-- WORD...]`: the time of `/_ping` and the daemon's memory during each fault and flood whose name
// has one of the words, each on a throwaway host of its own.
import { onThrowawayHost } from "./throwaway-host.ts";

const TARGET = { p99: 50, peakMb: 300 };
const words = process.argv.slice(2);
const names = onThrowawayHost("measure-stall.ts", []).filter(
  (name) => words.length === 0 || words.some((word) => name.includes(word)),
);

const print = (name, ...cells) => console.log(name.padEnd(36) + cells.map((cell) => `${cell}`.padStart(10)).join(""));
print("ms, or MB", "pings", "p99", "slowest", "peak");
const missed = names.filter((name) => {
  const { count, p99, most, peakMb } = onThrowawayHost("measure-stall.ts", [name]);
  print(name, count, p99.toFixed(0), most.toFixed(0), peakMb.toFixed(0));
  return !(p99 < TARGET.p99 && peakMb < TARGET.peakMb);
});
console.log(`${names.length - missed.length} of ${names.length} rows under ${TARGET.p99} ms and ${TARGET.peakMb} MB`);
if (missed.length > 0) console.log(`missed: ${missed.join(", ")}`);
process.exitCode = Number(missed.length > 0 || names.length === 0);
