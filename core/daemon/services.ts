import type { Services } from "#core/http";
import type { BaseServices } from "./base-services.ts";
import { wireBuilder } from "./wiring/build.ts";
import { wireCluster } from "./wiring/cluster.ts";
import { wireContainers } from "./wiring/containers.ts";
import { wireImages } from "./wiring/images.ts";
import { wireIsolation, wireStats } from "./wiring/isolation.ts";
import { wireEvents, wireLogs } from "./wiring/logs.ts";
import { wireNetworks } from "./wiring/networks.ts";
import { wirePlugins } from "./wiring/plugins.ts";
import { RunningContainers } from "./wiring/standby.ts";
import { wireFiles, wireStorage } from "./wiring/storage.ts";
import { wireSystem } from "./wiring/system.ts";

export { openStandby } from "./wiring/standby.ts";

/** Builds every service from those below it. When this resolves, stored containers are loaded and reconciled. */
export async function wireServices(base: BaseServices): Promise<Services> {
  const events = await wireEvents(base);
  const isolating = wireIsolation(base);
  // First, since stored networks, volumes and containers may need a plugin.
  const plugins: Services["plugins"] = await wirePlugins(base, {
    events,
    isolation: isolating,
    users: () => ({ images, logs, networks, volumes }),
  });
  const [images, networks, isolation, logs] = await Promise.all([
    wireImages(base, { events, containers: () => containers }),
    wireNetworks(base, { events, extend: plugins.extendNetworks }),
    isolating,
    wireLogs(base, { plugins }),
  ]);
  // After containers have stopped, and before networks close their sockets.
  base.shutdown.defer(() => base.standby.seal());
  const { volumes, mounts, staging } = await wireStorage(base, { events, images, plugins });
  const running = new RunningContainers(base.standby, events);
  const containers: Services["containers"] = await wireContainers(base, {
    events: running,
    images,
    isolation,
    logs,
    mounts,
    networks,
  });
  running.watch(containers);
  const services = {
    containers,
    files: wireFiles({ containers, mounts, networks }),
    stats: wireStats({ containers, isolation }),
    logs,
    images,
    builder: wireBuilder(base, { events, images, isolation, networks, staging }),
    volumes,
    networks,
    events,
    plugins,
  };
  const cluster = await wireCluster(base, services);
  networks.takeOverDns();
  await base.standby.finishTakeover();
  return { ...services, cluster, system: wireSystem(base, { ...services, cluster, isolation }) };
}
