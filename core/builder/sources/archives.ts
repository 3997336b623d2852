import { type FileEntry, type Tree, tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { decompressed } from "#core/lib/compression";
import { isKind } from "#core/lib/errors";

const BLOCK = 512;
const CHECKSUM = { start: 148, end: 156 };

/** A file's bytes, decompressed if they are compressed. */
export async function* plainBytesOf(tree: Tree, path: string, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  await using file = await tree.openFile(path);
  for await (const chunk of decompressed(file.chunks())) {
    signal.throwIfAborted();
    yield chunk;
  }
}

/** By content and not by name: whether a file begins with a tar header once it is decompressed. */
export async function isArchive(tree: Tree, path: string, signal: AbortSignal): Promise<boolean> {
  let head = Buffer.alloc(0);
  try {
    for await (const chunk of plainBytesOf(tree, path, signal)) {
      head = Buffer.concat([head, chunk.subarray(0, BLOCK)]);
      if (head.length >= BLOCK) break;
    }
  } catch (error) {
    // A file that only looks compressed is an ordinary one, but a missing decompressor must not pass for that.
    if (!isKind(error, "invalid")) throw error;
  }
  if (head.length < BLOCK) return false;
  const stated = Number.parseInt(head.toString("latin1", CHECKSUM.start, CHECKSUM.end), 8);
  const header = head.subarray(0, BLOCK).fill(" ", CHECKSUM.start, CHECKSUM.end);
  return header.reduce((sum, byte) => sum + byte, 0) === stated;
}

/** Puts a file that is in memory into a folder. */
export function writeInto(tree: Tree, path: string, content: Uint8Array, mode: number): Promise<void> {
  const modified = BigInt(Date.now()) * 1_000_000n;
  const entry: FileEntry = { path, type: "file", mode, uid: 0, gid: 0, size: content.length, modified };
  return tree.unpack("/", [tarHeader(entry), content, tarPadding(content.length), tarEnd()]);
}
