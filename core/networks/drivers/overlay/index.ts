export type { LoadBalancedService } from "./balancer.ts";
export { OVERLAY_IPAM, OverlayDriver } from "./driver.ts";
export { type IngressUplink, OverlayNamespace, type OverlayTopology } from "./namespace.ts";
export { DATA_PATH_OPTION, macOf, OVERLAY_OPTIONS, VNI_OPTION } from "./options.ts";
