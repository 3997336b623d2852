export { awaitsCluster, Cluster } from "./cluster.ts";
export type { ClusterConfig, ExternalStore } from "./config.ts";
