import { systemError } from "#core/lib/errors";
import { findProgram } from "#core/linux/processes";

export const INIT_IN_CONTAINER = "/sbin/docker-init";

/** All are linked statically, so they run in any image. */
const CANDIDATES = ["docker-init", "/usr/libexec/docker/docker-init", "tini-static", "catatonit"];

export function findInit(configured: string | undefined): string | undefined {
  return (configured ? [configured] : CANDIDATES).values().map(findProgram).find(Boolean);
}

export function requireInit(configured: string | undefined): string {
  const path = findInit(configured);
  if (path) return path;
  throw systemError(
    configured
      ? `init-path ${configured} is not a program`
      : "--init needs docker-init, tini-static or catatonit on the daemon's PATH, or the init-path setting",
  );
}
