import { invalid } from "#core/lib/errors";

const DEFAULT_KEYS = "ctrl-p,ctrl-q";
const DELETE = 127;

/** Reads a sequence such as `ctrl-a,d`. */
export function parseDetachKeys(text: string | undefined): Buffer {
  const codeOf = (key: string): number => {
    if (/^[\x20-\x7e]$/.test(key)) return key.charCodeAt(0);
    if (key === "DEL") return DELETE;
    if (/^ctrl-[a-z@[\\\]^_]$/.test(key)) return key.toUpperCase().charCodeAt(5) - "@".charCodeAt(0);
    throw invalid(`Invalid detach keys (${text}) provided`);
  };
  return Buffer.from((text || DEFAULT_KEYS).split(",").map(codeOf));
}

/** Finds the detach sequence in typed input. Keys that may begin it are held back until the next one decides. */
export class DetachKeyScanner {
  readonly #keys: Buffer;
  #held: Buffer = Buffer.alloc(0);

  constructor(keys: Buffer) {
    this.#keys = keys;
  }

  /** The bytes to pass on, and whether the sequence followed them. */
  take(chunk: Buffer): { bytes: Buffer; detached: boolean } {
    const input = Buffer.concat([this.#held, chunk]);
    const found = input.indexOf(this.#keys);
    if (found >= 0) return { bytes: input.subarray(0, found), detached: true };

    let held = Math.min(this.#keys.length - 1, input.length);
    while (held > 0 && !input.subarray(-held).equals(this.#keys.subarray(0, held))) held--;
    this.#held = input.subarray(input.length - held);
    return { bytes: input.subarray(0, input.length - held), detached: false };
  }

  /** What was held back when the input ended. */
  rest(): Buffer {
    return this.#held;
  }
}
