import { fromBinary, toBinary } from "@bufbuild/protobuf";
import type { FileEntry } from "#core/lib/archive";
import { invalid, tooLarge } from "#core/lib/errors";
import { type Entry, EntrySchema } from "#generated/proto/buildkit/files_pb";
import { fromWire } from "./file-modes.ts";

const MAX_ENTRIES = 2_000_000;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** The files that a client has listed and that are yet to be asked for. It can list far ahead, so they wait encoded. */
export class Listing {
  /** One character for each byte: a string takes a fraction of the memory of a buffer. */
  readonly #waiting: string[] = [];
  #waitingBytes = 0;
  #taken = 0;
  #first: FileEntry | undefined;

  push(entry: Entry): void {
    if (entry.size < 0n) throw invalid("the client listed a file with a negative size");
    const encoded = Buffer.from(toBinary(EntrySchema, entry)).toString("latin1");
    if (this.#waiting.push(encoded) > MAX_ENTRIES) throw tooLarge(`the context has more than ${MAX_ENTRIES} files`);
    this.#waitingBytes += encoded.length;
    if (this.#waitingBytes > MAX_WAITING_BYTES) {
      throw tooLarge(`the list of the context's files is larger than ${MAX_WAITING_BYTES} bytes`);
    }
  }

  first(): FileEntry | undefined {
    const encoded = this.#waiting[this.#taken];
    if (encoded !== undefined) this.#first ??= fromWire(fromBinary(EntrySchema, Buffer.from(encoded, "latin1")));
    return this.#first;
  }

  shift(): void {
    this.#waitingBytes -= this.#waiting[this.#taken]?.length ?? 0;
    this.#waiting[this.#taken++] = "";
    this.#first = undefined;
  }
}
