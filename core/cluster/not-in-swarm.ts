import type { SwarmInfo } from "#core/api/system-info";

// What an engine says while it is in no swarm. Clients match on these words.

export const NOT_A_MANAGER =
  'This node is not a swarm manager. Use "docker swarm init" or "docker swarm join" to connect this node to swarm and try again.';
export const NOT_IN_A_SWARM = "This node is not part of a swarm";

export const NO_SWARM: SwarmInfo = {
  NodeID: "",
  NodeAddr: "",
  LocalNodeState: "inactive",
  ControlAvailable: false,
  Error: "",
  RemoteManagers: null,
};
