// The one way to touch a path that can hang: a bind source, a volume, a container's file, the data disk.
export * from "./calls.ts";
export { combineLocations, descriptorLocations, locate, type Path, setOwnFolders } from "./locate.ts";
export { unescapeMountPath } from "./mount-table.ts";
export { OpenFile, open, readChunks } from "./open-file.ts";
export { unlessDataDiskHangs } from "./probe.ts";
export { DATA_DISK, EXEC_ROOT, type Location, overdueCalls, runInShare, STORE } from "./thread-shares.ts";
export { StorageTimeoutError, setStorageTimeout, storageTimeoutMs } from "./timeout.ts";
