export { type Containerd, openContainerd } from "./containerd.ts";
export type { Exit, Process } from "./process.ts";
export { foldersOf } from "./snapshot-folders.ts";
export { SNAPSHOTTER, type SnapshotMount, type Snapshots } from "./snapshots.ts";
export type { AddedProcess, CriuFolders, FoundTask, OciRuntime, Stdio, Task, TaskRequest, Tasks } from "./tasks.ts";
