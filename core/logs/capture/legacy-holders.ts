import { closeSync, constants, openSync, writeSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";

/** Release 0.1 left a shell that held the FIFOs. It exits when it reads a line from a FIFO of its own, named like this. */
export const LEGACY_HOLDER_PREFIX = "keeper-";

export function stopLegacyHolder(path: string): void {
  try {
    const control = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
    writeSync(control, "\n");
    closeSync(control);
  } catch (error) {
    ignoreCodes("ENXIO", "ENOENT")(error);
  }
}
