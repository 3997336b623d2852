import type { Services } from "#core/http";
import { Filters } from "#core/lib/filters";
import type { Isolation } from "#core/oci";
import { LOOPBACK_RANGES } from "#core/registry";
import { engineId, filesystemOf, System } from "#core/system";
import type { BaseServices } from "../base-services.ts";
import { exposureWarning, parseAddress } from "../listening/addresses.ts";
import { genericResourcesOf } from "../settings/cluster.ts";
import type { Settings } from "../settings/schema.ts";

export function wireSystem(
  { settings, containerd }: BaseServices,
  {
    builder,
    cluster,
    containers,
    events,
    images,
    isolation,
    logs,
    networks,
    plugins,
    volumes,
  }: Omit<Services, "system"> & { isolation: Isolation },
): System {
  return new System({
    id: engineId(settings()["data-root"]),
    backingFilesystem: filesystemOf(settings()["data-root"]),
    settings: () => reported(settings()),
    containerd,
    containers,
    isolation,
    events,
    network: () => networks.info(),
    imageCount: () => images.all().length,
    plugins: () => ({
      Volume: volumes.driverNames(),
      Network: [...networks.info().drivers, "overlay", ...plugins.names("NetworkDriver")],
      Authorization: settings()["authorization-plugins"].length > 0 ? settings()["authorization-plugins"] : null,
      Log: logs.drivers.names(),
    }),
    swarm: () => cluster.info(),
    warnings: () => exposures(settings()),
    usage: {
      layersSize: () => images.layersSize(),
      images: () => images.list({ sharedSize: true }),
      containers: () => containers.listWithSizes({ all: true, filters: new Filters() }),
      volumes: () => volumes.usage(),
      buildCache: async () => (await builder()).cache.list(),
    },
  });
}

const reported = (settings: Settings) => ({
  dataRoot: settings["data-root"],
  debug: settings.debug,
  experimental: settings.experimental,
  liveRestore: settings["live-restore"],
  labels: settings.labels,
  logDriver: settings["log-driver"],
  mirrors: settings["registry-mirrors"],
  insecureRegistries: [...LOOPBACK_RANGES, ...settings["insecure-registries"]],
  addressPools: settings["default-address-pools"].map(({ base, size }) => ({ Base: base, Size: size })),
  genericResources: genericResourcesOf(settings),
});

function exposures({ hosts, tlsverify }: Settings): string[] {
  return (tlsverify ? [] : hosts).flatMap((name) => {
    const address = parseAddress(name, false);
    return address.kind === "tcp" ? [`WARNING: ${exposureWarning(name, address.host)}`] : [];
  });
}
