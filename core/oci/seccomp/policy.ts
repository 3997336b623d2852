import type { LinuxSeccomp } from "#core/containerd";
import { invalid, withContext } from "#core/lib/errors";
import { readFile } from "#core/lib/fs";
import { builtinFilter } from "./builtin.ts";

/** Makes the OCI `linux.seccomp` object for a set of capabilities, or nothing for no filter. */
export type FilterMaker = (capabilities: readonly string[]) => LinuxSeccomp | undefined;

const unconfined: FilterMaker = () => undefined;

export const isCustomProfile = (choice: string) => choice !== "builtin" && choice !== "unconfined";

/** Reads `builtin`, `unconfined` or a profile's JSON. */
export async function parseSeccompChoice(choice: string): Promise<FilterMaker> {
  if (choice === "builtin") return builtinFilter;
  if (choice === "unconfined") return unconfined;
  const { customFilter, parseProfile } = await import("./custom.ts");
  const profile = parseProfile(choice);
  return (capabilities) => customFilter(profile, capabilities);
}

/** Reads the daemon's setting, which names a file where a container's holds the JSON. */
export async function loadDefaultSeccomp(setting: string): Promise<FilterMaker> {
  if (!isCustomProfile(setting)) return parseSeccompChoice(setting);
  try {
    // The decoder drops a byte order mark.
    const bytes = await readFile(setting);
    return await parseSeccompChoice(new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes));
  } catch (error) {
    throw withContext(`cannot use seccomp-profile ${setting}`, error);
  }
}

/** A privileged container is filtered only by a profile of its own. */
export async function chooseSeccomp(
  choice: string | undefined,
  { privileged, supported, fallback }: { privileged: boolean; supported: boolean; fallback: FilterMaker },
): Promise<FilterMaker> {
  if (!choice) return privileged || !supported ? unconfined : fallback;
  if (!supported && choice !== "unconfined") throw invalid("seccomp is not enabled in your kernel");
  return parseSeccompChoice(choice);
}
