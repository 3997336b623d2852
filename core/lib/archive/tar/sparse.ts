import { decimal, inRange, MAX_METADATA_BYTES, metadataTooLarge, numberAt, type Records } from "./fields.ts";
import { BLOCK } from "./format.ts";
import { type ChunkReader, damaged, type Reading } from "./input.ts";

/** Where a file's stored bytes belong. Whatever no run covers is a hole. */
export interface SparseMap {
  size: number;
  runs: [offset: number, length: number][];
}

const GNU = { runs: 386, continues: 482, size: [483, 12], blockContinues: 504 } as const;
const RUN_BYTES = 24;
const MAX_DIGITS = 20;

/** The layout of an entry of GNU's type `S`: in the header, and in as many blocks after it as it takes. */
export function* gnuLayout(input: ChunkReader, header: Buffer, stored: number): Reading<SparseMap> {
  const numbers: number[] = [];
  const collect = (block: Buffer, from: number, continues: number) => {
    for (let at = from; at + RUN_BYTES <= continues && block[at] !== 0; at += RUN_BYTES) {
      numbers.push(numberAt(block, [at, 12]), numberAt(block, [at + 12, 12]));
    }
    return block[continues] !== 0;
  };
  for (let more = collect(header, GNU.runs, GNU.continues), read = 0; more; read += BLOCK) {
    if (read > MAX_METADATA_BYTES) throw metadataTooLarge();
    more = collect(yield* input.read(BLOCK), 0, GNU.blockContinues);
  }
  return checked(numberAt(header, GNU.size), numbers, stored);
}

/** The layout that pax records announce: in a record (format 0.1), or in lines before the content (1.0). */
export function* paxLayout(input: ChunkReader, records: Records, stored: number): Reading<SparseMap | undefined> {
  const sizeText = (records.get("GNU.sparse.realsize") ?? records.get("GNU.sparse.size"))?.toString();
  if (sizeText === undefined) return undefined;
  const size = decimal("a sparse file's size", sizeText);
  const toNumbers = (words: string[]) => words.map((word) => decimal("a sparse file's map", word));
  const map = records.get("GNU.sparse.map");
  if (map) return checked(size, toNumbers(map.toString().split(",")), stored);
  if (records.get("GNU.sparse.major")?.toString() !== "1") throw damaged("sparse format 0.0 is not supported");

  const lines = [""];
  let read = 0;
  const wanted = () => 1 + 2 * decimal("a sparse file's map", lines[0] ?? "");
  for (; lines.length < 2 || lines.length <= wanted(); read += BLOCK) {
    if (read > MAX_METADATA_BYTES) throw metadataTooLarge();
    if ((lines.at(-1)?.length ?? 0) > MAX_DIGITS) throw damaged("a sparse file's map is out of range");
    const text = (yield* input.read(BLOCK)).toString("latin1");
    lines.push(...`${lines.pop()}${text}`.split("\n"));
  }
  return checked(size, toNumbers(lines.slice(1, wanted())), stored - read);
}

function checked(size: number, numbers: number[], stored: number): SparseMap {
  const layout: SparseMap = { size: inRange("a sparse file's size", size), runs: [] };
  let left = stored;
  let end = 0;
  for (let at = 0; at < numbers.length; at += 2) {
    const offset = inRange("a sparse file's map", numbers[at] ?? -1, size);
    const length = inRange("a sparse file's map", numbers[at + 1] ?? -1, size - offset);
    if (length === 0) continue;
    if (offset < end) throw damaged("a sparse file's map is out of order");
    end = offset + length;
    layout.runs.push([offset, length]);
    left -= length;
  }
  if (left !== 0) throw damaged("a sparse file's map does not match its content");
  return layout;
}
