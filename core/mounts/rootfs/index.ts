export { RootFilesystems, type Rootfs, type RootfsKey } from "./root-filesystems.ts";
