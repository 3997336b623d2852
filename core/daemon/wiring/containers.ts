import { join } from "node:path";
import { type Collaborators, type Containers, openContainers } from "#core/containers";
import type { Foundation } from "../foundation.ts";

export async function wireContainers(
  { settings, log, store, containerd, rootfs, shutdown }: Foundation,
  uses: Pick<Collaborators, "events" | "images" | "isolation" | "logs" | "mounts" | "networks">,
): Promise<Containers> {
  const containers = await openContainers({
    ...uses,
    store,
    rootfs,
    log,
    tasks: containerd.tasks,
    holdsBack: () => false,
    experimental: settings().experimental,
    dataFolder: join(settings()["data-root"], "containers"),
    runFolder: join(settings()["exec-root"], "containers"),
  });
  shutdown.defer(() =>
    containers.shutDown({ leaveRunning: settings()["live-restore"], graceSeconds: settings()["shutdown-timeout"] }),
  );
  return containers;
}
