import { type FileEntry, isPortableAttribute } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { runSliced, type Steps } from "#core/lib/limits";
import {
  ContextIndex,
  hasPreciseTime,
  type IndexRow,
  listedOf,
  pathOf,
  rowOf,
  summaryIn,
  summaryOf,
} from "../cache/context-index.ts";
import type { ContextCopy } from "../cache/kept-contexts.ts";
import type { BuildFolder } from "../job.ts";
import { ROOT } from "../sources/remote.ts";
import { entryOf } from "./file-modes.ts";
import { endTransfer, type PacketCall, type ReceivedFile, receiveFiles, receiveListing } from "./folder-transfer.ts";

const ATTEMPTS = 3;
const ROWS_PER_STEP = 300;
const NANOSECONDS = 1_000_000_000n;
/** Two writes that are closer than a file system's clock ticks leave the same time. */
const TICK_MS = { precise: 20, coarse: 2000 };
const ROOT_ENTRY: FileEntry = { path: "", type: "folder", mode: 0o755, uid: 0, gid: 0, size: 0, modified: 0n };
const TO_BE_WRITTEN = rowOf({ path: "", listed: "", size: 0, hasPreciseTime: false, summary: "" });

interface Difference {
  /** The folder itself, and then one for each listed file. */
  rows: IndexRow[];
  positions: Map<string, number>;
  /** Positions in the listing, in its order. */
  toWrite: number[];
  toRemove: string[];
}

/** Makes a copy equal to the client's folder. It starts again if a file changes between its listing and its content. */
export async function syncFolder(
  copy: ContextCopy,
  openCall: () => PacketCall,
  withProgress: (tar: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array>,
): Promise<BuildFolder> {
  const { tree } = copy.folder;
  let known = copy.rows;
  for (let attempt = 1; ; attempt++) {
    using call = openCall();
    const listedAt = Date.now();
    const listing = await receiveListing(call);
    const { rows, positions, toWrite, toRemove } = await runSliced(compare(await known, listing));
    const resized: ReceivedFile[] = [];
    const onReceived = (file: ReceivedFile) => {
      const { entry, position } = file;
      const isWhole = file.received === entry.size;
      if (!isWhole) resized.push(file);
      const listed = isWhole && isSettled(entry, listedAt) ? (listing[position] ?? "") : "";
      const original = entry.type === "hardlink" ? rows[positions.get(entry.target ?? "") ?? -1] : undefined;
      rows[position + 1] = rowFor(entry, listed, original && summaryIn(original));
    };
    const differs = toWrite.length + toRemove.length > 0;
    if (differs) {
      await copy.invalidate();
      for (const path of toRemove) await tree.remove(path);
      await tree.unpack("/", withProgress(receiveFiles(call, listing, toWrite, onReceived)), { owner: ROOT });
    }
    if (differs) copy.commit(rows);
    await endTransfer(call);

    known = Promise.resolve(rows);
    if (resized.length > 0 && attempt < ATTEMPTS) continue;
    // One that keeps growing is a log, and is taken as it was when it was listed.
    const cutShort = resized.find(({ entry, received }) => received < entry.size)?.entry;
    if (cutShort) throw invalid(`the client could not read ${cutShort.path}, or it keeps changing`);
    return { ...copy.folder, index: new ContextIndex(rows, positions) };
  }
}

/**
 * The client tells only the name of its folder, and of each file the size and time. In trees whose times were set by an
 * archive or a build system, those are the same for different content. So a time without a fraction counts only beside
 * a precise one that is unchanged.
 */
function* compare(known: readonly IndexRow[], listing: readonly string[]): Steps<Difference> {
  const unchanged = yield* unchangedRows(known, listing);
  const isSameContext = unchanged.some((row) => row && hasPreciseTime(row));

  const rows = [rowFor(ROOT_ENTRY, "")];
  const positions = new Map([["", 0]]);
  const isToWrite = new Uint8Array(listing.length + 1);
  // Writing into a folder changes its time, which is then set again.
  const markParent = (path: string) => {
    isToWrite[positions.get(parentOf(path)) ?? 0] = 1;
  };
  yield* inSteps(listing, (listed, position) => {
    const kept = isSameContext ? unchanged[position] : undefined;
    const path = kept ? pathOf(kept) : entryOf(listed).path;
    const count = positions.size;
    if (!positions.has(parentOf(path)) || positions.set(path, position + 1).size === count) {
      throw invalid(`the client listed ${JSON.stringify(path)} twice, or before its folder`);
    }
    rows.push(kept ?? TO_BE_WRITTEN);
    if (kept) return;
    isToWrite[position + 1] = 1;
    markParent(path);
  });

  const toRemove: string[] = [];
  yield* inSteps(known, (row, at) => {
    if (rows[at] === row) return;
    const path = pathOf(row);
    if (positions.has(path) || !positions.has(parentOf(path))) return;
    toRemove.push(path);
    markParent(path);
  });
  const toWrite: number[] = [];
  yield* inSteps(listing, (_, position) => isToWrite[position + 1] && toWrite.push(position));
  return { rows, positions, toWrite, toRemove };
}

/** For each listed file, its row if that is of the same listing. */
function* unchangedRows(known: readonly IndexRow[], listing: readonly string[]): Steps<(IndexRow | undefined)[]> {
  // Until a file is added or removed, each is where it was.
  const unchanged: (IndexRow | undefined)[] = [];
  yield* inSteps(listing, (listed, position) => {
    const row = known[position + 1];
    unchanged.push(row && listed && listedOf(row) === listed ? row : undefined);
  });
  const moved = new Map<string, IndexRow>();
  yield* inSteps(known, (row, at) => unchanged[at - 1] ?? moved.set(listedOf(row), row));
  moved.delete("");
  yield* inSteps(listing, (listed, position) => {
    unchanged[position] ??= moved.get(listed);
  });
  return unchanged;
}

function* inSteps<Item>(items: readonly Item[], visit: (item: Item, position: number) => unknown): Steps<void> {
  for (let start = 0; start < items.length; start += ROWS_PER_STEP) {
    items.slice(start, start + ROWS_PER_STEP).forEach((item, at) => void visit(item, start + at));
    if (start + ROWS_PER_STEP < items.length) yield;
  }
}

const parentOf = (path: string) => path.slice(0, Math.max(path.lastIndexOf("/"), 0));
const hasFraction = ({ modified }: FileEntry) => modified % NANOSECONDS !== 0n;

/** Whether a later change is sure to show in the listing. A hard link's does not show that its original was written anew. */
function isSettled(entry: FileEntry, listedAt: number): boolean {
  if (entry.type !== "file") return entry.type !== "hardlink";
  const modifiedMs = Number(entry.modified / 1_000_000n);
  const tickMs = hasFraction(entry) ? TICK_MS.precise : TICK_MS.coarse;
  return modifiedMs < listedAt - tickMs || modifiedMs > Date.now() + tickMs;
}

/** The summary is the one that a walk of the copy would give. */
function rowFor(entry: FileEntry, listed: string, summary?: string): IndexRow {
  const { path, type, size, target, device, xattrs = {} } = entry;
  const asWritten = {
    ...entry,
    target: type === "symlink" ? target : undefined,
    device: type === "character" || type === "block" ? device : undefined,
    xattrs: Object.fromEntries(Object.entries(xattrs).filter(([name]) => isPortableAttribute(name))),
  };
  summary ??= summaryOf(asWritten, { keepsOwners: false });
  return rowOf({ path, listed, size, hasPreciseTime: hasFraction(entry), summary });
}
