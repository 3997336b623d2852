import type { FileEntry } from "#core/lib/archive";
import { ignoreCodes } from "#core/lib/errors";
import { readChunks, rename, writeFile } from "#core/lib/fs";

const ROWS_PER_LINE = 500;
const NEWLINE = 10;

/** What is known of one file of a kept context. */
export type IndexRow = readonly [
  path: string,
  /** The file as the client listed it. Empty if the same listing could stand for other content. */
  listed: string,
  size: number,
  /** Whether its time has a fraction of a second, which no other context has by chance. */
  hasPreciseTime: boolean,
  summary: string,
];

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
      const [path = "", , , , summary = ""] = this.rows[at] ?? [];
      if (path !== start && !path.startsWith(prefix)) return;
      yield [path.slice(prefix.length), summary];
    }
  }
}

/** Each line is a JSON list of rows, so that neither reading nor writing takes a long turn. An empty list ends the file. */
export async function writeIndex(path: string, rows: readonly IndexRow[]): Promise<void> {
  function* lines() {
    for (let at = 0; at < rows.length; at += ROWS_PER_LINE)
      yield `${JSON.stringify(rows.slice(at, at + ROWS_PER_LINE))}\n`;
    yield "[]\n";
  }
  await writeFile(`${path}.new`, lines());
  await rename(`${path}.new`, path);
}

/** Undefined if it is missing or damaged. */
export async function readIndex(path: string): Promise<IndexRow[] | undefined> {
  const rows: IndexRow[] = [];
  let pending: Buffer[] = [];
  try {
    for await (let chunk of readChunks(path)) {
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE)) {
        const line: unknown = JSON.parse(Buffer.concat([...pending, chunk.subarray(0, end)]).toString());
        if (!Array.isArray(line) || !line.every(isRow)) return undefined;
        if (line.length === 0) return rows;
        rows.push(...line);
        [pending, chunk] = [[], chunk.subarray(end + 1)];
      }
      pending.push(chunk);
    }
  } catch (error) {
    if (!(error instanceof SyntaxError)) ignoreCodes("ENOENT")(error);
  }
  return undefined;
}

const ROW_TYPES = ["string", "string", "number", "boolean", "string"];
const isRow = (row: unknown): row is IndexRow =>
  Array.isArray(row) && ROW_TYPES.every((type, at) => typeof row[at] === type);
