export { FORMAT_VERSION } from "./format.ts";
export { parseRecord } from "./parse-record.ts";
export { openStore, type Store, type Table } from "./store.ts";
