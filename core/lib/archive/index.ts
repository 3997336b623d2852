export { isPortableAttribute } from "./attributes.ts";
export type {
  Change,
  EntryType,
  FileEntry,
  IdMap,
  Owner,
  PackOptions,
  RenameOptions,
  Selection,
  WriteOptions,
} from "./contract.ts";
export { fromGoMode, toGoMode } from "./go-mode.ts";
export { ownerOnHost } from "./id-map.ts";
export { nameFromBytes, nameToBytes, withAncestors } from "./names.ts";
export { TarDecoder } from "./tar/decode.ts";
export { tarEnd, tarHeader, tarPadding } from "./tar/encode.ts";
export type { Reading } from "./tar/input.ts";
export { removeTree, Tree } from "./tree.ts";
