import { invalid } from "#core/lib/errors";

/** Work that yields `"input"` when it needs more, and is resumed with the next chunk, or with nothing at the end. */
export type Reading<Result> = Generator<"input" | undefined, Result, Uint8Array | undefined>;

export const damaged = (reason: string) => invalid(`invalid tar archive: ${reason}`);

/** A stream of bytes, read in pieces of any size. */
export class ChunkReader {
  #chunk: Buffer = Buffer.alloc(0);
  #ended = false;

  *atEnd(): Reading<boolean> {
    while (this.#chunk.length === 0 && !this.#ended) {
      const chunk = yield "input";
      if (chunk) this.#chunk = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
      else this.#ended = true;
    }
    return this.#chunk.length === 0;
  }

  /** Hands the next `size` bytes to `take`, in the pieces in which they arrive. */
  *pass(size: number, take?: (piece: Buffer) => void): Reading<void> {
    for (let left = size; left > 0; ) {
      if (yield* this.atEnd()) throw damaged("unexpected EOF");
      const piece = this.#chunk.subarray(0, left);
      this.#chunk = this.#chunk.subarray(piece.length);
      left -= piece.length;
      take?.(piece);
    }
  }

  *read(size: number): Reading<Buffer> {
    const pieces: Buffer[] = [];
    yield* this.pass(size, (piece) => pieces.push(piece));
    return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
  }
}
