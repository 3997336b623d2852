import type { Events } from "#core/events";
import type { Services } from "#core/http";
import { Filters } from "#core/lib/filters";
import type { Isolation } from "#core/oci";
import { Plugins } from "#core/plugins";
import type { BaseServices } from "../base-services.ts";

interface PluginWiringDeps {
  events: Events;
  isolation: Promise<Isolation>;
  /** Answers only once start-up is over, since these services need plugins to come up. */
  users(): Pick<Services, "images" | "logs" | "networks" | "volumes">;
}

export async function wirePlugins(
  { settings, store, containerd, log, shutdown }: BaseServices,
  { events, isolation, users }: PluginWiringDeps,
): Promise<Plugins> {
  const plugins = await Plugins.open({
    dataRoot: settings()["data-root"],
    execRoot: settings()["exec-root"],
    store,
    tasks: containerd.tasks,
    isolation,
    events,
    log,
    registries: () => users().images.registries,
    downloadAttempts: () => settings()["max-download-attempts"],
    timeoutSeconds: () => settings()["plugin-timeout"],
    namesInUse: () => [
      ...users().volumes.driversInUse(),
      ...users().logs.driversInUse(),
      ...users()
        .networks.admin.list(new Filters(), { withContainers: false })
        .flatMap(({ Driver, IPAM }) => [Driver, IPAM.Driver]),
      ...settings()["authorization-plugins"],
    ],
  });
  shutdown.defer(() => plugins.close({ leaveRunning: settings()["live-restore"] }));
  return plugins;
}
