export type {
  ActiveMounts,
  ContainerMounting,
  ContainerMounting as Mounts,
  MountOwner,
  OciMount,
  PlannedMount,
} from "./contract.ts";
