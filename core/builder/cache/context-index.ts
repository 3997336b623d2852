import { crc32 } from "node:zlib";
import type { FileEntry } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import { readChunks, rename, writeFile } from "#core/lib/fs";

const ROWS_PER_WRITE = 2000;
const NEWLINE = 10;

/** What is known of one file of a kept context. */
export interface IndexedFile {
  /** The file as the client listed it. Empty if the same listing could stand for other content. */
  listed: string;
  /** Whether its time has a fraction of a second, which no other context has by chance. */
  hasPreciseTime: boolean;
  size: number;
  summary: string;
  path: string;
}

/** An `IndexedFile` as its line in the index, with tabs between the fields. Most are only carried over, unparsed. */
export type IndexRow = string & { readonly brand: "IndexRow" };

export const rowOf = ({ listed, hasPreciseTime, size, summary, path }: IndexedFile): IndexRow =>
  [listed, Number(hasPreciseTime), size, summary, JSON.stringify(path)].join("\t") as IndexRow;

export const listedOf = (row: IndexRow): string => row.slice(0, row.indexOf("\t"));
export const hasPreciseTime = (row: IndexRow): boolean => row[row.indexOf("\t") + 1] === "1";
const startOfSize = (row: IndexRow) => row.indexOf("\t") + "\t1\t".length;
export const sizeOf = (row: IndexRow): number => Number.parseInt(row.slice(startOfSize(row)), 10);
export const summaryIn = (row: IndexRow): string =>
  row.slice(row.indexOf("\t", startOfSize(row)) + 1, row.lastIndexOf("\t"));

export function pathOf(row: IndexRow): string {
  const quoted = row.slice(row.lastIndexOf("\t") + 1);
  return quoted.includes("\\") ? JSON.parse(quoted) : quoted.slice(1, -1);
}

/** What counts of a file for the cache, but for its name. Times do not. */
export function summaryOf(entry: FileEntry, { keepsOwners }: { keepsOwners: boolean }): string {
  const { type, mode, uid, gid, digest, target, device, xattrs = {} } = entry;
  const attributes = Object.entries(xattrs).map(([name, value]) => [name, Buffer.from(value).toString("hex")]);
  return JSON.stringify([type, mode, keepsOwners && [uid, gid], digest, target, device, attributes.sort()]);
}

/** The files of a folder in the order of a walk, with the folder itself first, so that none has to be read for its digest. */
export class ContextIndex {
  readonly rows: readonly IndexRow[];
  readonly #positions: ReadonlyMap<string, number>;

  constructor(rows: readonly IndexRow[], positions: ReadonlyMap<string, number>) {
    this.rows = rows;
    this.#positions = positions;
  }

  /** The summaries of a path without symlinks and of all below it, by their path from there. */
  *summariesFrom(absolute: string): Generator<[path: string, summary: string]> {
    const start = absolute.slice(1);
    const prefix = start && `${start}/`;
    for (let at = this.#positions.get(start) ?? this.rows.length; at < this.rows.length; at++) {
      const row = this.rows[at] as IndexRow;
      const path = pathOf(row);
      if (path !== start && !path.startsWith(prefix)) return;
      yield [path.slice(prefix.length), summaryIn(row)];
    }
  }
}

/** A checksum of the lines follows them, without a newline. */
export async function writeIndex(path: string, rows: readonly IndexRow[]): Promise<void> {
  function* pieces() {
    let checksum = 0;
    for (let at = 0; at < rows.length; at += ROWS_PER_WRITE) {
      const lines = Buffer.from(`${rows.slice(at, at + ROWS_PER_WRITE).join("\n")}\n`);
      checksum = crc32(lines, checksum);
      yield lines;
    }
    yield `${checksum}`;
  }
  await writeFile(`${path}.new`, pieces());
  await rename(`${path}.new`, path);
}

/** Undefined if it is missing or damaged. */
export async function readIndex(path: string): Promise<IndexRow[] | undefined> {
  const rows: IndexRow[] = [];
  let pending: Buffer[] = [];
  let checksum = 0;
  try {
    for await (const chunk of readChunks(path)) {
      const end = chunk.lastIndexOf(NEWLINE) + 1;
      if (end > 0) {
        const lines = Buffer.concat([...pending, chunk.subarray(0, end)]);
        checksum = crc32(lines, checksum);
        for (const line of lines.toString("utf8", 0, lines.length - 1).split("\n")) rows.push(line as IndexRow);
        pending = [];
      }
      pending.push(chunk.subarray(end));
    }
  } catch (error) {
    return ignoreCodes("ENOENT")(error);
  }
  return Buffer.concat(pending).equals(Buffer.from(`${checksum}`)) ? rows : undefined;
}
