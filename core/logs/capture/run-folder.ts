import {
  closeSync,
  constants,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { ignoreCodes } from "#core/lib/errors";
import { lockOrClose } from "#core/linux/flock";
import type { LogSource, OutputStream } from "../contract.ts";

/** Release 0.1 left a shell that held the FIFOs. It exits when it reads a line from a FIFO of its own, named like this. */
const LEGACY_HOLDER_PREFIX = "keeper-";
/** The standby has the lock for microseconds. One that was stopped just then is killed at the end of start-up. */
const LOCK_TIMEOUT_MS = 2000;
const LATE_SUFFIX = ".late";

/** The folder of FIFOs and spools. */
export class RunFolder {
  readonly #path: string;
  #locked: Promise<unknown> | undefined;

  constructor(path: string) {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    this.#path = path;
  }

  fifoOf(id: string, stream: OutputStream): string {
    return join(this.#path, `${id}.${stream}`);
  }

  /** Nobody resumes a run whose exit is recorded. This lets the next daemon finish it if this one cannot. */
  markLate(source: LogSource): void {
    try {
      writeFileSync(join(this.#path, source.id + LATE_SUFFIX), JSON.stringify(source), { mode: 0o600 });
    } catch {
      // On a full exec root the spool does not outlast a kill either.
    }
  }

  unmarkLate(id: string): void {
    rmSync(join(this.#path, id + LATE_SUFFIX), { force: true });
  }

  lateRuns(): LogSource[] {
    return readdirSync(this.#path).flatMap((name) => {
      try {
        return name.endsWith(LATE_SUFFIX) ? [JSON.parse(readFileSync(join(this.#path, name), "utf8"))] : [];
      } catch {
        // A kill has cut it short, and so came before the exit was recorded.
        return [];
      }
    });
  }

  /** From now until this process ends, however it ends, no standby begins to read a FIFO. */
  async lock(): Promise<void> {
    this.#locked ??= lockOrClose(openSync(this.#path, "r"), LOCK_TIMEOUT_MS);
    await this.#locked;
  }

  async sweep(isInUse: (name: string) => boolean): Promise<void> {
    await this.lock();
    for (const name of readdirSync(this.#path)) {
      if (name.startsWith(LEGACY_HOLDER_PREFIX)) stopLegacyHolder(join(this.#path, name));
      if (!isInUse(name)) rmSync(join(this.#path, name), { force: true });
    }
  }
}

function stopLegacyHolder(path: string): void {
  try {
    const control = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
    writeSync(control, "\n");
    closeSync(control);
  } catch (error) {
    ignoreCodes("ENXIO", "ENOENT")(error);
  }
}
