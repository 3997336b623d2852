import type { Volume } from "#core/api/volumes";

/** A volume as it is stored, under its name. */
export interface VolumeRecord {
  readonly name: string;
  readonly driver: string;
  readonly createdAt: string;
  readonly labels: Readonly<Record<string, string>> | null;
  readonly options: Readonly<Record<string, string>> | null;
  /**
   * An anonymous volume that was made for a container and has not been used yet. If no container names it at start-up, that
   * container was never stored, and nobody knows of the volume.
   */
  readonly provisional?: true;
  /** Set before the driver is asked to delete the data, so that start-up finishes what a crash interrupted. */
  readonly removing?: true;
}

/** Keeps the data of volumes. Calls about one volume come one at a time. */
export interface VolumeDriver {
  /** As records hold it. Users may leave out the tag of a plugin. */
  readonly name: string;
  readonly scope: Volume["Scope"];
  /** Checks the name and the options, and makes the volume. One that exists is left as it is. */
  create(volume: VolumeRecord): Promise<void>;
  /** Deletes the data. A volume that is gone already is no failure. */
  remove(volume: VolumeRecord): Promise<void>;
  /** Where the data is while the volume is mounted; empty if that is not known yet. */
  pathOf(volume: VolumeRecord): string;
  /** Makes the data available until `unmount` with the same `user`, and gives its path. */
  mount(volume: VolumeRecord, user: string): Promise<string>;
  unmount(volume: VolumeRecord, user: string): Promise<void>;
  /** At start-up: `user` still has the volume mounted. */
  adopt?(volume: VolumeRecord, user: string): void;
}

/** A volume as an external driver reports it. */
export interface ExternalVolume {
  name: string;
  createdAt?: string;
  status?: Volume["Status"];
}

/** A driver that keeps its own list of volumes, which others than this daemon may change. */
export interface ExternalVolumeDriver extends VolumeDriver {
  list(signal: AbortSignal): Promise<ExternalVolume[]>;
  /** Undefined if the driver says that it has no such volume. */
  describe(name: string, signal?: AbortSignal): Promise<ExternalVolume | undefined>;
  /** The path of a volume that an earlier daemon mounted. */
  locate(volume: VolumeRecord): Promise<string>;
}

/** Where drivers other than `local` come from. */
export interface VolumeDriverSource {
  /** Reads memory. */
  find(name: string): ExternalVolumeDriver | undefined;
  names(): string[];
  /** Every name that may turn out to be a driver's. */
  candidates(): string[];
  /** Throws `notFound` if there is none. It waits a while for one that is `expected`, unless `failFast`. */
  get(
    name: string,
    options: { expected?: boolean; failFast?: boolean; signal?: AbortSignal },
  ): Promise<ExternalVolumeDriver>;
}

export interface VolumeRequest {
  /** Empty for an anonymous volume. */
  name?: string;
  /** Empty for that of an existing volume, or else `local`. */
  driver?: string;
  options?: Record<string, string> | null;
  labels?: Record<string, string> | null;
}

/** A volume whose data is at `path` until this is disposed of. */
export interface MountedVolume extends AsyncDisposable {
  readonly path: string;
}
