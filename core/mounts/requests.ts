// Reads the ways to ask for a mount into one form, and refuses what makes no sense. Nothing here touches the host.
import { posix } from "node:path";
import type { MountPoint, MountRequest } from "#core/api/mounts";
import { invalid, messageOf, withContext } from "#core/lib/errors";
import type { VolumeRequest } from "#core/volumes";
import type { PlannedMount } from "./contract.ts";
import { tmpfsOptions, tmpfsOptionsOf } from "./tmpfs.ts";

/** A mount before its volume exists or its image is looked up. */
export interface RequestedMount extends PlannedMount {
  /** The volume to find or make. */
  readonly volume?: VolumeRequest;
  /** Whether an empty volume gets what the image has at the destination. */
  readonly populate?: boolean;
  /** From `Config.Volumes`. */
  readonly declared?: boolean;
}

const PROPAGATIONS = ["private", "rprivate", "slave", "rslave", "shared", "rshared"];
/** A mode may have one word of each group. */
const MODE_GROUPS = [["ro", "rw"], ["z", "Z"], PROPAGATIONS, ["nocopy"], ["consistent", "cached", "delegated"]];
const OPTIONS_OF = {
  bind: "BindOptions",
  volume: "VolumeOptions",
  tmpfs: "TmpfsOptions",
  image: "ImageOptions",
} as const;

export const cleanPath = (path: string): string => posix.normalize(path).replace(/(?<=.)\/$/, "");

function modeWords(mode: string): string[] | undefined {
  const words = mode === "" ? [] : mode.split(",");
  const groups = new Set(words.map((word) => MODE_GROUPS.findIndex((group) => group.includes(word))));
  return groups.has(-1) || groups.size < words.length ? undefined : words;
}

function checkAbsolute(path: string): void {
  if (path.includes("\0")) throw invalid(`invalid mount path: ${JSON.stringify(path)} holds a zero byte`);
  if (!path.startsWith("/")) throw invalid(`invalid mount path: '${path}' mount path must be absolute`);
}

function destinationOf(target: string): string {
  if (target === "") throw invalid("field Target must not be empty");
  if (cleanPath(target) === "/") throw invalid("invalid specification: destination can't be '/'");
  checkAbsolute(target);
  return cleanPath(target);
}

function subpathOf(subpath: string | undefined): string | undefined {
  if (!subpath) return undefined;
  if (/^(\/|\.\.(\/|$))|\0/.test(cleanPath(subpath)))
    throw invalid("subpath must be a relative path within the volume");
  return subpath;
}

/** An entry of `HostConfig.Mounts`. */
export function fromMount(request: MountRequest): RequestedMount {
  try {
    return readMount(request);
  } catch (error) {
    throw invalid(`invalid mount config for type "${request.Type}": ${messageOf(error)}`);
  }
}

function readMount(request: MountRequest): RequestedMount {
  const { Type, Source = "", ReadOnly = false } = request;
  const Destination = destinationOf(request.Target);
  if (Type !== "bind" && Type !== "volume" && Type !== "tmpfs" && Type !== "image") throw invalid("mount type unknown");
  for (const field of Object.values(OPTIONS_OF)) {
    if (request[field] && field !== OPTIONS_OF[Type]) throw invalid(`field ${field} must not be specified`);
  }
  if (Source === "" && (Type === "bind" || Type === "image")) throw invalid("field Source must not be empty");
  const point: MountPoint = { Type, Source: "", Destination, Mode: "", RW: !ReadOnly, Propagation: "" };

  switch (Type) {
    case "bind":
      return readBind(point, Source, request.BindOptions);
    case "volume": {
      const { NoCopy, Labels, Subpath, DriverConfig } = request.VolumeOptions ?? {};
      if (Subpath && Source === "") throw invalid("must not set Subpath when using anonymous volumes");
      if (ReadOnly && Source === "") throw invalid("must not set ReadOnly mode when using anonymous volumes");
      const volume = { name: Source, driver: DriverConfig?.Name, options: DriverConfig?.Options, labels: Labels };
      return { point, volume, populate: !NoCopy, anonymous: Source === "", subpath: subpathOf(Subpath) };
    }
    case "tmpfs":
      if (Source !== "") throw invalid("field Source must not be specified");
      return { point, tmpfsOptions: tmpfsOptionsOf(request) };
    case "image":
      return {
        point: { ...point, Name: Source, RW: false, Propagation: "rprivate" },
        subpath: subpathOf(request.ImageOptions?.Subpath),
      };
  }
}

function readBind(point: MountPoint, source: string, options: MountRequest["BindOptions"] = {}): RequestedMount {
  const { Propagation, ReadOnlyNonRecursive, ReadOnlyForceRecursive } = options;
  if (Propagation && !PROPAGATIONS.includes(Propagation)) throw invalid(`invalid propagation mode: ${Propagation}`);
  if (ReadOnlyNonRecursive && ReadOnlyForceRecursive) {
    throw invalid("mount options conflict: ReadOnlyNonRecursive && ReadOnlyForceRecursive");
  }
  if (ReadOnlyForceRecursive && point.RW) throw invalid("mount options conflict: !ReadOnly && ReadOnlyForceRecursive");
  checkAbsolute(source);
  return {
    point: { ...point, Source: cleanPath(source), Propagation: Propagation || "rprivate" },
    bind: {
      createSource: options.CreateMountpoint,
      nonRecursive: options.NonRecursive,
      readOnlyBelow: ReadOnlyForceRecursive ? "always" : ReadOnlyNonRecursive ? "never" : undefined,
      propagationOptional: !Propagation,
    },
  };
}

/** An entry of `HostConfig.Binds`: `[source:]destination[:mode]`. */
export function fromBind(text: string, driver: string): RequestedMount {
  const refusal = `invalid volume specification: '${text}'`;
  const parts = text.split(":");
  const [Source = "", Target = "", Mode = ""] = parts.length === 1 ? ["", text] : parts;
  if (parts[0] === "" || parts.length > 3 || (parts.length === 2 && modeWords(Target))) throw invalid(refusal);
  const words = modeWords(Mode);
  if (!words) throw invalid(`invalid mode: ${Mode}`);

  const isBind = Source.startsWith("/");
  const Propagation = words.find((word) => PROPAGATIONS.includes(word));
  const NoCopy = words.includes("nocopy");
  try {
    const wanted = fromMount({
      Type: isBind ? "bind" : "volume",
      Source,
      Target,
      ReadOnly: words.includes("ro"),
      BindOptions: isBind || Propagation ? { Propagation, CreateMountpoint: true } : undefined,
      VolumeOptions: !isBind || NoCopy ? { NoCopy, DriverConfig: { Name: driver } } : undefined,
    });
    return { ...wanted, point: { ...wanted.point, Mode } };
  } catch (error) {
    throw withContext(refusal, error);
  }
}

/** An entry of `HostConfig.Tmpfs`. */
export function fromTmpfs(path: string, options: string): RequestedMount {
  const words = tmpfsOptions(options.split(",").filter(Boolean));
  const RW = !words.includes("ro");
  const point = { Type: "tmpfs", Source: "", Destination: destinationOf(path), Mode: "", RW, Propagation: "" } as const;
  return { point, tmpfsOptions: words, unlisted: true };
}

/** A key of `Config.Volumes`. Images declare relative ones too. */
export function fromDeclared(path: string, driver: string): RequestedMount {
  return fromMount({ Type: "volume", Target: `/${path}`, VolumeOptions: { DriverConfig: { Name: driver } } });
}

/** An entry of `HostConfig.VolumesFrom`: `container[:mode]`. */
export function parseVolumesFrom(text: string): { container: string; writable: boolean } {
  if (text === "") throw invalid("volumes-from specification cannot be an empty string");
  const [container = "", mode = ""] = text.split(/:(.*)/s);
  const words = modeWords(mode);
  if (!words || words.some((word) => word === "nocopy" || PROPAGATIONS.includes(word))) {
    throw invalid(`invalid mode: ${mode}`);
  }
  return { container, writable: !words.includes("ro") };
}
