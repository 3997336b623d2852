export type { Balancing } from "./balancer.ts";
export { OVERLAY_IPAM, OverlayDriver } from "./driver.ts";
export { type Layout, Switch, type Uplink } from "./namespace.ts";
export { DATA_PATH_OPTION, OVERLAY_OPTIONS, VNI_OPTION } from "./options.ts";
