import { availableParallelism } from "node:os";
import { readKernelFile } from "./kernel-files.ts";

/** Reads a list such as `0-3,8` into its ranges. */
export function parseRanges(text: string): [number, number][] | undefined {
  if (!/^\d+(-\d+)?(,\d+(-\d+)?)*$/.test(text)) return undefined;
  const ranges = text.split(",").map((part): [number, number] => {
    const [first = 0, last = first] = part.split("-").map(Number);
    return [first, last];
  });
  return ranges.every(([first, last]) => first <= last) ? ranges : undefined;
}

/** The host's count, whatever share of it the daemon itself is held to. */
export function onlineCpus(): number {
  const ranges = parseRanges(readKernelFile("/sys/devices/system/cpu/online")?.trim() ?? "");
  return ranges?.reduce((count, [first, last]) => count + last - first + 1, 0) ?? availableParallelism();
}
