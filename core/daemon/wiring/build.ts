import { join } from "node:path";
import { type Builder, hasInterruptedBuilds, openBuilder } from "#core/builder";
import { openStores } from "#core/containerd/stores";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import { lazy } from "#core/lib/concurrency";
import type { MountStaging } from "#core/mounts";
import type { Networks } from "#core/networks";
import type { Isolation } from "#core/oci";
import type { BaseServices } from "../base-services.ts";

/** The builder loads on first use, or at once if the last daemon died during a build. */
export function wireBuilder(
  { settings, log, store, containerd, rootfs, shutdown }: BaseServices,
  deps: { events: Events; images: Images; isolation: Isolation; networks: Networks; staging: MountStaging },
): () => Promise<Builder> {
  const { "data-root": dataRoot, "exec-root": execRoot } = settings();
  const folder = join(dataRoot, "build");
  let opening: Promise<Builder> | undefined;
  const builder = lazy(() => {
    opening = openBuilder({
      ...deps,
      folder,
      runRoot: join(execRoot, "build"),
      log,
      store,
      rootfs,
      tasks: containerd.tasks,
      stores: openStores(containerd, `${dataRoot}#build`),
      hostGateway: () => deps.networks.hostGateways()[0],
    });
    return opening;
  });
  // A failure to open has gone to whoever asked for the builder, and leaves nothing to close.
  shutdown.defer(async () => (await opening?.catch(() => undefined))?.close());
  if (hasInterruptedBuilds(folder)) {
    builder().catch((error: unknown) => log.warn({ err: error }, "cannot clear what an interrupted build left"));
  }
  return builder;
}
