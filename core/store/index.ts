export { FORMAT_VERSION, openStore, type Store, type Table } from "./store.ts";
