import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";

/** Holds one folder for each build that is under way. */
export const jobsFolderOf = (builderFolder: string): string => join(builderFolder, "jobs");

/** At start-up: whether the last daemon died during a build. */
export function hasInterruptedBuilds(builderFolder: string): boolean {
  try {
    return readdirSync(jobsFolderOf(builderFolder)).length > 0;
  } catch (error) {
    return ignoreCodes("ENOENT")(error) ?? false;
  }
}
