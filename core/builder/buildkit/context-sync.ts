import { posix } from "node:path";
import { type FileEntry, isPortableAttribute } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { runSliced, type Steps } from "#core/lib/limits";
import { ContextIndex, type IndexRow, summaryOf } from "../cache/context-index.ts";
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

interface Difference {
  /** The folder itself, and then one for each listed file. Those that are to be written have no summary yet. */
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
  for (let [attempt, known] = [1, copy.rows]; ; attempt++) {
    using call = openCall();
    const listedAt = Date.now();
    const listing = await receiveListing(call);
    const { rows, positions, toWrite, toRemove } = await runSliced(compare(known, listing));
    const resized: ReceivedFile[] = [];
    const onReceived = (file: ReceivedFile) => {
      const { entry, position } = file;
      const isWhole = file.received === entry.size;
      if (!isWhole) resized.push(file);
      const listed = isWhole && isSettled(entry, listedAt) ? (listing[position] ?? "") : "";
      const original = entry.type === "hardlink" ? rows[positions.get(entry.target ?? "") ?? -1] : undefined;
      rows[position + 1] = rowOf(entry, listed, original?.[4]);
    };
    const differs = toWrite.length + toRemove.length > 0;
    if (differs) {
      await copy.invalidate();
      for (const path of toRemove) await tree.remove(path);
      await tree.unpack("/", withProgress(receiveFiles(call, listing, toWrite, onReceived)), { owner: ROOT });
    }
    await Promise.all([endTransfer(call), differs && copy.commit(rows)]);

    known = rows;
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
  const byListed = new Map<string, IndexRow>();
  yield* inSteps(known, (row) => row[1] && byListed.set(row[1], row));
  const unchanged: (IndexRow | undefined)[] = [];
  yield* inSteps(listing, (listed) => unchanged.push(byListed.get(listed)));
  const isSameContext = unchanged.some((row) => row?.[3]);

  const rows = [rowOf(ROOT_ENTRY, "")];
  const positions = new Map([["", 0]]);
  const isToWrite = new Uint8Array(listing.length + 1);
  // Writing into a folder changes its time, which is then set again.
  const markParent = (path: string) => {
    isToWrite[positions.get(parentOf(path)) ?? 0] = 1;
  };
  yield* inSteps(listing, (listed, position) => {
    const kept = isSameContext ? unchanged[position] : undefined;
    const row = kept ?? [entryOf(listed).path, "", 0, false, ""];
    if (positions.has(row[0]) || !positions.has(parentOf(row[0]))) {
      throw invalid(`the client listed ${JSON.stringify(row[0])} twice, or before its folder`);
    }
    positions.set(row[0], rows.push(row) - 1);
    if (kept) return;
    isToWrite[position + 1] = 1;
    markParent(row[0]);
  });

  const toRemove: string[] = [];
  yield* inSteps(known, ([path]) => {
    if (positions.has(path) || !positions.has(parentOf(path))) return;
    toRemove.push(path);
    markParent(path);
  });
  const toWrite: number[] = [];
  yield* inSteps(listing, (_, position) => isToWrite[position + 1] && toWrite.push(position));
  return { rows, positions, toWrite, toRemove };
}

function* inSteps<Item>(items: readonly Item[], visit: (item: Item, position: number) => unknown): Steps<void> {
  for (const [position, item] of items.entries()) {
    visit(item, position);
    if ((position + 1) % ROWS_PER_STEP === 0) yield;
  }
}

const parentOf = (path: string) => posix.dirname(`/${path}`).slice(1);
const hasPreciseTime = ({ modified }: FileEntry) => modified % NANOSECONDS !== 0n;

/** Whether a later change is sure to show in the listing. A hard link's does not show that its original was written anew. */
function isSettled(entry: FileEntry, listedAt: number): boolean {
  if (entry.type !== "file") return entry.type !== "hardlink";
  const modifiedMs = Number(entry.modified / 1_000_000n);
  const tickMs = hasPreciseTime(entry) ? TICK_MS.precise : TICK_MS.coarse;
  return modifiedMs < listedAt - tickMs || modifiedMs > Date.now() + tickMs;
}

/** The summary is the one that a walk of the copy would give. */
function rowOf(entry: FileEntry, listed: string, summary?: string): IndexRow {
  const { path, type, size, target, device, xattrs = {} } = entry;
  const asWritten = {
    ...entry,
    target: type === "symlink" ? target : undefined,
    device: type === "character" || type === "block" ? device : undefined,
    xattrs: Object.fromEntries(Object.entries(xattrs).filter(([name]) => isPortableAttribute(name))),
  };
  return [path, listed, size, hasPreciseTime(entry), summary ?? summaryOf(asWritten, { keepsOwners: false })];
}
