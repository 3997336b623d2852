export type {
  MountedVolume,
  OutsideDriver,
  OutsideVolume,
  VolumeDriver,
  VolumeDriverSource,
  VolumeRecord,
  VolumeRequest,
} from "./contract.ts";
export { LOCAL } from "./local-driver.ts";
export { Volumes } from "./volumes.ts";
