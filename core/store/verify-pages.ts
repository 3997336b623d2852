// LMDB trusts its file: a page that is missing or overwritten ends the process with a signal, or hides the records below
// it. The library has no check of its own, so the trees are walked here before it is given the file.
import { fstatSync, readSync } from "node:fs";

const MAGIC = 0xbeefc0de;
const HEADER_BYTES = 24;
/** Offsets in a page's header, in a meta page, in a tree's record and in a node. */
const PAGE = { number: 0, flags: 18, nodeOffsetBytes: 20 } as const;
const META = { magic: 24, pageBytes: 48, freeTree: 48, mainTree: 96, transaction: 152, end: 160 } as const;
const TREE = { entries: 32, root: 40 } as const;
const NODE = { flags: 4, keyBytes: 6, key: 8 } as const;
const [BRANCH, LEAF, OVERFLOW] = [1, 2, 4];
const [IN_OVERFLOW, IS_TREE] = [1, 2];
const MAX_DEPTH = 32;

const numberAt = (bytes: Buffer, offset: number) => Number(bytes.readBigInt64LE(offset));

/** Throws an error that says what is wrong with an open `data.mdb`. */
export function verifyPages(fd: number): void {
  const { size } = fstatSync(fd);
  if (size === 0) throw new Error("it is empty");
  const requireBytes = (end: number) => {
    if (end > size) throw new Error(`it is cut short at ${size} bytes`);
  };
  const read = (position: number, length: number) => {
    requireBytes(position + length);
    const bytes = Buffer.allocUnsafe(length);
    readSync(fd, bytes, 0, length, position);
    return bytes;
  };
  const readMeta = (position: number) => {
    const meta = read(position, META.end);
    if (meta.readUInt32LE(META.magic) !== MAGIC) throw new Error("its header is overwritten");
    return meta;
  };
  const first = readMeta(0);
  const pageBytes = first.readUInt32LE(META.pageBytes);
  const second = readMeta(pageBytes);

  const overwritten = (number: number) => new Error(`its page ${number} is overwritten`);
  function readPage(number: number, kinds: number): Buffer {
    const page = read(number * pageBytes, pageBytes);
    if (numberAt(page, PAGE.number) !== number || !(page.readUInt16LE(PAGE.flags) & kinds)) throw overwritten(number);
    return page;
  }

  /** Gives the number of records at and below a page. */
  function verifyPage(number: number, depth: number): number {
    const page = readPage(number, BRANCH | LEAF);
    if (depth > MAX_DEPTH) throw overwritten(number);
    let records = 0;
    for (let slot = 0; slot < page.readUInt16LE(PAGE.nodeOffsetBytes); slot += 2) {
      const node = page.subarray(HEADER_BYTES + page.readUInt16LE(HEADER_BYTES + slot));
      if (node.length < NODE.key) throw overwritten(number);
      if (page.readUInt16LE(PAGE.flags) & BRANCH) records += verifyPage(node.readUIntLE(0, 6), depth + 1);
      else {
        verifyRecord(node, number, depth);
        records++;
      }
    }
    return records;
  }

  function verifyRecord(node: Buffer, pageNumber: number, depth: number): void {
    const [valueBytes, flags] = [node.readUInt32LE(0), node.readUInt16LE(NODE.flags)];
    const keyBytes = node.readUInt16LE(NODE.keyBytes);
    const value = node.subarray(NODE.key + keyBytes);
    if (keyBytes === 0 || value.length < (flags & IN_OVERFLOW ? 8 : valueBytes)) throw overwritten(pageNumber);
    if (flags & IS_TREE) verifyTree(value, depth + 1);
    if (!(flags & IN_OVERFLOW)) return;
    readPage(numberAt(value, 0), OVERFLOW);
    requireBytes(numberAt(value, 0) * pageBytes + HEADER_BYTES + valueBytes);
  }

  function verifyTree(tree: Buffer, depth: number): void {
    const root = numberAt(tree, TREE.root);
    const found = root < 0 ? 0 : verifyPage(root, depth);
    if (found !== numberAt(tree, TREE.entries)) throw new Error(`records are missing below its page ${root}`);
  }

  const newest = numberAt(second, META.transaction) > numberAt(first, META.transaction) ? second : first;
  for (const offset of [META.freeTree, META.mainTree]) verifyTree(newest.subarray(offset), 0);
}
