export type {
  ExternalVolume,
  ExternalVolumeDriver,
  MountedVolume,
  VolumeDriver,
  VolumeDriverSource,
  VolumeRecord,
  VolumeRequest,
} from "./contract.ts";
export { LOCAL } from "./local-driver.ts";
export { Volumes } from "./volumes.ts";
