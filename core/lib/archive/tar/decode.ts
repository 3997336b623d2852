import type { EntryType, FileEntry } from "../contract.ts";
import { nameFromBytes } from "../names.ts";
import {
  decimal,
  inRange,
  MAX_METADATA_BYTES,
  metadataTooLarge,
  numberAt,
  ownerId,
  parseRecords,
  paxTime,
  type Records,
  textAt,
} from "./fields.ts";
import { BLOCK, checksumOf, FIELDS, NANOSECONDS, paddingAfter, TYPE_FLAGS, XATTR_PREFIX } from "./format.ts";
import { ChunkReader, damaged, type Reading } from "./input.ts";
import { gnuLayout, paxLayout, type SparseMap } from "./sparse.ts";

const TYPES = new Map<string, EntryType>([
  ...Object.entries(TYPE_FLAGS).map(([type, flag]): [string, EntryType] => [flag, type as EntryType]),
  ...["", "7", "S"].map((flag): [string, EntryType] => [flag, "file"]),
]);
/** pax records for the next entry and for all, then GNU's long name, long link target and archive label. */
const METADATA_FLAGS = new Set(["x", "g", "L", "K", "V"]);
const ZEROS = Buffer.alloc(BLOCK);

/** Reads v7, ustar, pax and GNU archives. */
export class TarDecoder {
  readonly #input = new ChunkReader();
  #runs: SparseMap["runs"] = [];
  #padding = 0;

  /** The next entry, or undefined at the archive's end. Content that was not read is skipped. */
  *next(): Reading<FileEntry | undefined> {
    yield* this.content(() => {});
    const records: Records = new Map();
    for (let metadata = 0; ; ) {
      const header = yield* this.#header();
      if (!header) {
        if (records.size > 0) throw damaged("unexpected EOF");
        return undefined;
      }
      const flag = textAt(header, FIELDS.type);
      if (!METADATA_FLAGS.has(flag)) return yield* this.#entry(header, flag, records);

      const size = inRange("a size", numberAt(header, FIELDS.size));
      metadata += Math.max(size, BLOCK);
      if (metadata > MAX_METADATA_BYTES) throw metadataTooLarge();
      const body = yield* this.#input.read(size);
      this.#padding = paddingAfter(size);
      if (flag === "x") parseRecords(body, records);
      if (flag === "L" || flag === "K") {
        records.set(flag === "L" ? "path" : "linkpath", body.includes(0) ? body.subarray(0, body.indexOf(0)) : body);
      }
    }
  }

  get unreadBytes(): number {
    return this.#runs.reduce((sum, [, length]) => sum + length, 0);
  }

  /** Hands the current file's bytes to `take`, each piece with its place in the file. Holes are left out. */
  *content(take: (piece: Buffer, position: number) => void): Reading<void> {
    for (const [offset, length] of this.#runs.splice(0)) {
      let position = offset;
      yield* this.#input.pass(length, (piece) => {
        take(piece, position);
        position += piece.length;
      });
    }
  }

  *#header(): Reading<Buffer | undefined> {
    // Writers that are never closed leave out the end mark, and even the last padding.
    if (yield* this.#input.atEnd()) return undefined;
    yield* this.#input.pass(this.#padding);
    this.#padding = 0;
    if (yield* this.#input.atEnd()) return undefined;
    const header = yield* this.#input.read(BLOCK);
    if (header.equals(ZEROS)) {
      if ((yield* this.#input.atEnd()) || (yield* this.#input.read(BLOCK)).equals(ZEROS)) return undefined;
      throw damaged("invalid tar header");
    }
    const claimed = numberAt(header, FIELDS.checksum);
    // Some old writers summed signed bytes.
    if (claimed === checksumOf(header) || claimed === checksumOf(new Int8Array(header))) return header;
    throw damaged("invalid tar header");
  }

  *#entry(header: Buffer, flag: string, records: Records): Reading<FileEntry> {
    const text = (key: string) => {
      const value = records.get(key);
      return value?.length ? nameFromBytes(value) : undefined;
    };
    const prefix = textAt(header, FIELDS.magic) === "ustar" ? textAt(header, FIELDS.prefix) : "";
    const path = text("GNU.sparse.name") ?? text("path") ?? (prefix && `${prefix}/`) + textAt(header, FIELDS.name);
    const type = flag === "" && path.endsWith("/") ? "folder" : TYPES.get(flag);
    if (!type) throw damaged(`${JSON.stringify(path)} has the unknown type ${JSON.stringify(flag)}`);
    const time = text("mtime");
    const entry: FileEntry = {
      path,
      type,
      mode: numberAt(header, FIELDS.mode) & 0o7777,
      uid: ownerId("a uid", header, FIELDS.uid, text("uid")),
      gid: ownerId("a gid", header, FIELDS.gid, text("gid")),
      size: 0,
      modified: time ? paxTime(time) : BigInt(numberAt(header, FIELDS.mtime)) * NANOSECONDS,
    };
    for (const [key, value] of records) {
      if (!key.startsWith(XATTR_PREFIX)) continue;
      entry.xattrs ??= {};
      entry.xattrs[key.slice(XATTR_PREFIX.length)] = value;
    }
    if (type === "symlink" || type === "hardlink") entry.target = text("linkpath") ?? textAt(header, FIELDS.linkname);
    if (type === "character" || type === "block") {
      entry.device = {
        major: inRange("a device number", numberAt(header, FIELDS.major), 0xfff),
        minor: inRange("a device number", numberAt(header, FIELDS.minor), 0xfffff),
      };
    }
    if (type === "file") {
      const size = text("size");
      const stored = inRange("a size", size ? decimal("a size", size) : numberAt(header, FIELDS.size));
      const sparse = yield* flag === "S"
        ? gnuLayout(this.#input, header, stored)
        : paxLayout(this.#input, records, stored);
      entry.size = sparse?.size ?? stored;
      this.#runs = sparse?.runs ?? [[0, stored]];
      this.#padding = paddingAfter(stored);
    }
    return entry;
  }
}
