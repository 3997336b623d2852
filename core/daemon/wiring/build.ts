import { join } from "node:path";
import { type Builder, hasLeftovers, openBuilder } from "#core/builder";
import { openStores } from "#core/containerd/stores";
import type { Events } from "#core/events";
import type { Images } from "#core/images";
import { lazy } from "#core/lib/concurrency";
import type { Networks } from "#core/networks";
import type { Isolation } from "#core/oci";
import type { BaseServices } from "../base-services.ts";

/** The builder loads on first use, or at once if the last daemon died during a build. */
export function wireBuilder(
  { settings, log, store, containerd, rootfs, shutdown }: BaseServices,
  uses: { events: Events; images: Images; isolation: Isolation; networks: Networks },
): () => Promise<Builder> {
  const { "data-root": dataRoot, "exec-root": execRoot } = settings();
  const folder = join(dataRoot, "build");
  let opening: Promise<Builder> | undefined;
  const builder = lazy(() => {
    opening = openBuilder({
      ...uses,
      folder,
      runRoot: join(execRoot, "build"),
      log,
      store,
      rootfs,
      tasks: containerd.tasks,
      stores: openStores(containerd, `${dataRoot}#build`),
      hostGateway: () => uses.networks.hostGateways()[0],
    });
    return opening;
  });
  shutdown.defer(async () => (await opening?.catch(() => undefined))?.close());
  if (hasLeftovers(folder)) {
    builder().catch((error: unknown) => log.warn({ err: error }, "cannot clear what an interrupted build left"));
  }
  return builder;
}
