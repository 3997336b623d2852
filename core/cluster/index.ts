export { awaitsCluster, Cluster } from "./cluster.ts";
export type { ClusterConfig, ExternalStore } from "./config.ts";
export type { AssignedNetwork } from "./rpc/protocol.ts";
