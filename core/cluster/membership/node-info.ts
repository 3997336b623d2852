import { availableParallelism, hostname, machine, totalmem } from "node:os";
import { DOCKER_RELEASE } from "#core/api/version";
import type { LocalEngine } from "../config.ts";
import type { NodeInfo } from "../state/records.ts";
import type { NodeAddresses } from "./endpoints.ts";

export function nodeInfoOf({ config, logs, networks, volumes }: LocalEngine, addresses: NodeAddresses): NodeInfo {
  const labels = config.labels().map((label) => [label.split("=", 1)[0], label.split("=").slice(1).join("=")]);
  const plugins = {
    Log: logs.drivers.names(),
    Network: [...networks.info().drivers, "overlay"],
    Volume: volumes.driverNames(),
  };
  return {
    description: {
      Hostname: hostname(),
      Platform: { Architecture: machine(), OS: "linux" },
      Resources: {
        NanoCPUs: availableParallelism() * 1e9,
        MemoryBytes: totalmem(),
        ...(config.genericResources.length > 0 && { GenericResources: config.genericResources }),
      },
      Engine: {
        EngineVersion: DOCKER_RELEASE,
        ...(labels.length > 0 && { Labels: Object.fromEntries(labels) }),
        Plugins: Object.entries(plugins).flatMap(([Type, names]) => names.map((Name) => ({ Type, Name }))),
      },
    },
    address: addresses.advertise,
    dataAddress: addresses.data,
    externalStore: config.externalStore !== undefined,
  };
}
