export type { Change, Entry, EntryType, IdMap, Naming, Owner, Selection, WriteOptions } from "./contract.ts";
export { nameFromBytes, nameToBytes } from "./names.ts";
export { tarEnd, tarHeader, tarPadding } from "./tar/encode.ts";
export { removeTree, Tree } from "./tree.ts";
