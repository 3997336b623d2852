import { lazy } from "#core/lib/concurrency";
import { readFile } from "#core/lib/fs";
import { HOST_PLATFORM, type Platform } from "./platform.ts";

/** What the x86-64 psABI's levels 2, 3 and 4 each add, by the kernel's names. */
const AMD64_LEVELS = [
  "cx16 lahf_lm pni popcnt sse4_1 sse4_2 ssse3",
  "abm avx avx2 bmi1 bmi2 f16c fma movbe xsave",
  "avx512bw avx512cd avx512dq avx512f avx512vl",
];

/** The highest variant that the processor in this text of `/proc/cpuinfo` runs, if it is above the baseline. */
export function amd64VariantOf(cpuinfo: string): string | undefined {
  const flags = new Set(/^flags\s*:(.*)$/m.exec(cpuinfo)?.[1]?.split(" "));
  const lacking = AMD64_LEVELS.findIndex((level) => !level.split(" ").every((flag) => flags.has(flag)));
  const level = 1 + (lacking < 0 ? AMD64_LEVELS.length : lacking);
  return level > 1 ? `v${level}` : undefined;
}

/** The host's platform with the highest variant that it runs, for when the user names no platform. */
export const cpuPlatform = lazy(async (): Promise<Platform> => {
  if (HOST_PLATFORM.architecture !== "amd64") return HOST_PLATFORM;
  // Where the file is hidden, the baseline is all that is known to run.
  return { ...HOST_PLATFORM, variant: amd64VariantOf(await readFile("/proc/cpuinfo", "latin1").catch(() => "")) };
});
