import { release } from "node:os";
import { isOlder } from "#core/lib/versions";

/** For a version such as `5.19`. */
export const kernelIsAtLeast = (version: string): boolean => !isOlder(release(), version);
