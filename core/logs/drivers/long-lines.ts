import { randomBytes } from "node:crypto";
import type { OutputStream } from "../contract.ts";

export interface LinePart {
  id: string;
  /** From 1. */
  ordinal: number;
  isLast: boolean;
}

/** Numbers the parts of long lines, so that a collector can join them again. */
export class LongLines {
  readonly #unfinished = new Map<OutputStream, LinePart>();

  /** To be called once for each entry, in order. Gives nothing for a whole line. */
  partOf(stream: OutputStream, partial: boolean): LinePart | undefined {
    const previous = this.#unfinished.get(stream);
    if (!previous && !partial) return undefined;
    const id = previous?.id ?? randomBytes(32).toString("hex");
    const part = { id, ordinal: (previous?.ordinal ?? 0) + 1, isLast: !partial };
    if (partial) this.#unfinished.set(stream, part);
    else this.#unfinished.delete(stream);
    return part;
  }
}
