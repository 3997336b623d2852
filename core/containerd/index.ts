export { type Containerd, openContainerd } from "./containerd.ts";
export type { Exit, Process } from "./process.ts";
export type * from "./runtime-spec.ts";
export { foldersOf } from "./snapshot-folders.ts";
export { SNAPSHOTTER, type SnapshotMount, type Snapshots } from "./snapshots.ts";
export type { AddedProcess, CriuFolders, Stdio, Task } from "./task.ts";
export type { FoundTask, OciRuntime, TaskRequest, Tasks } from "./tasks.ts";
