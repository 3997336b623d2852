import { accessSync, constants, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";

/** When a live process began, in clock ticks since boot. With its pid, this names a process for good. */
export function startTimeOf(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return fields[0] === "Z" ? undefined : fields[19];
  } catch (error) {
    return ignoreCodes("ENOENT", "ESRCH")(error);
  }
}

/** The full path of a program on PATH. */
export function findProgram(name: string): string | undefined {
  const candidates = name.includes("/") ? [name] : (process.env.PATH ?? "").split(":").map((dir) => join(dir, name));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      // As in a shell, what cannot be run is passed over.
      return false;
    }
  });
}
