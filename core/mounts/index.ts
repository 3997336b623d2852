export type { ActiveMounts, ContainerMounting, MountOwner, OciMount, PlannedMount } from "./contract.ts";
export { isWithin } from "./layout.ts";
export { Mounts } from "./mounts.ts";
export { cleanPath } from "./requests.ts";
export { MountStaging } from "./staging.ts";
