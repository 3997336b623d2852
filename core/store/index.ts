export { FORMAT_VERSION } from "./format.ts";
export { openStore, type Store, type Table } from "./store.ts";
