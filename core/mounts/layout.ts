import { invalid, isKind } from "#core/lib/errors";
import type { MountPlanRequest, PlannedMount } from "./contract.ts";
import { fromBind, fromDeclared, fromMount, fromTmpfs, parseVolumesFrom, type RequestedMount } from "./requests.ts";

type Request = Pick<MountPlanRequest, "config" | "hostConfig" | "legacyReadOnly" | "unlistedMounts" | "mountsOf">;

export const isWithin = (path: string, folder: string): boolean =>
  folder === "/" || path === folder || path.startsWith(`${folder}/`);

/**
 * Decides what is mounted where, parents first. A container's own mounts replace those from `VolumesFrom`, and a path
 * that the image declares gets an anonymous volume only if nothing else is mounted there.
 */
export function resolveMounts(request: Request, dataRoot: string): RequestedMount[] {
  const { Binds, Mounts, Tmpfs, VolumeDriver, VolumesFrom } = request.hostConfig;
  const byDestination = new Map<string, RequestedMount>();
  for (const mount of (VolumesFrom ?? []).flatMap((text) => inherited(text, request))) {
    byDestination.set(mount.point.Destination, mount);
  }

  const own = [
    ...Object.entries(Tmpfs ?? {}).map(([path, options]) => fromTmpfs(path, options)),
    ...(Binds ?? []).map((text) => fromBind(text, VolumeDriver)),
    ...(Mounts ?? []).map(fromMount),
    ...(request.unlistedMounts ?? []).map((mount) => ({ ...fromMount(mount), unlisted: true })),
  ];
  const taken = new Set<string>();
  for (const mount of own) {
    const { Destination } = mount.point;
    if (taken.has(Destination)) throw invalid(`Duplicate mount point: ${Destination}`);
    taken.add(Destination);
    byDestination.set(Destination, mount.bind ? withBindDefaults(mount, request, dataRoot) : mount);
  }

  for (const path of Object.keys(request.config.Volumes ?? {})) {
    const mount = fromDeclared(path, VolumeDriver);
    if (!byDestination.has(mount.point.Destination))
      byDestination.set(mount.point.Destination, { ...mount, declared: true });
  }
  const depth = ({ point }: PlannedMount) => point.Destination.split("/").length;
  return [...byDestination.values()].sort((a, b) => depth(a) - depth(b));
}

function inherited(text: string, { mountsOf }: Request): PlannedMount[] {
  const { container, writable } = parseVolumesFrom(text);
  try {
    return mountsOf(container)
      .filter(({ unlisted }) => !unlisted)
      .map((mount) => ({ ...mount, point: { ...mount.point, Mode: "", RW: mount.point.RW && writable } }));
  } catch (error) {
    // Clients take a 404 from create to mean that the image must be pulled.
    throw isKind(error, "notFound") ? invalid(error.message) : error;
  }
}

function withBindDefaults(mount: RequestedMount, { legacyReadOnly }: Request, dataRoot: string): RequestedMount {
  const { point } = mount;
  const bind = { ...mount.bind, readOnlyBelow: legacyReadOnly ? "never" : mount.bind?.readOnlyBelow } as const;
  if (!isWithin(point.Source, dataRoot) && !isWithin(dataRoot, point.Source)) return { ...mount, bind };

  // A private copy of the daemon's own mounts would keep the file systems of removed containers alive.
  if (bind.propagationOptional) return { ...mount, bind, point: { ...point, Propagation: "rslave" } };
  if (point.Propagation === "rslave" || point.Propagation === "rshared") return { ...mount, bind };
  throw invalid(
    `invalid mount config: must use either propagation mode "rslave" or "rshared" when mount source is within the daemon root, daemon root: "${dataRoot}", bind mount source: "${point.Source}", propagation: "${point.Propagation}"`,
  );
}
