import { join } from "node:path";
import { awaitsCluster } from "#core/cluster";
import { type ContainerDeps, type Containers, openContainers } from "#core/containers";
import type { Networks } from "#core/networks";
import type { BaseServices } from "../base-services.ts";
import { swarmFolderOf } from "./cluster.ts";

export async function wireContainers(
  { settings, log, store, containerd, rootfs, shutdown }: BaseServices,
  deps: Pick<ContainerDeps, "events" | "images" | "isolation" | "logs" | "mounts"> & { networks: Networks },
): Promise<Containers> {
  const containers = await openContainers({
    ...deps,
    store,
    rootfs,
    log,
    tasks: containerd.tasks,
    defersRestart: (id) => awaitsCluster(swarmFolderOf(settings()), deps.networks, id),
    experimental: settings().experimental,
    dataFolder: join(settings()["data-root"], "containers"),
    runFolder: join(settings()["exec-root"], "containers"),
  });
  shutdown.defer(() =>
    containers.shutDown({ leaveRunning: settings()["live-restore"], graceSeconds: settings()["shutdown-timeout"] }),
  );
  return containers;
}
