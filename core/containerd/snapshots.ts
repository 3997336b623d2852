import { ignoreKind, messageOf } from "#core/lib/errors";
import { Snapshots as Service } from "#generated/proto/containerd/snapshots_pb";
import type { Connection } from "./connection.ts";

export const SNAPSHOTTER = "overlayfs";

export interface SnapshotMount {
  type: string;
  source: string;
  options: string[];
}

export interface SnapshotOptions {
  /** Ties the snapshot to a lease. Without one it stays until it is removed. */
  lease?: string;
  labels?: Record<string, string>;
}

const labelsFor = ({ lease, labels }: SnapshotOptions) =>
  lease ? labels : { "containerd.io/gc.root": "davit", ...labels };

/** Layers of files. A missing key or parent is `notFound`, and a key that exists is a `conflict`. */
export class Snapshots {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** A writable layer on the committed snapshot `parent`, or on nothing when that is empty. */
  prepare(key: string, parent: string, options: SnapshotOptions = {}): Promise<SnapshotMount[]> {
    return this.#create(Service.method.prepare, key, parent, options);
  }

  /** A read-only view of the committed snapshot `parent`. */
  view(key: string, parent: string, options: SnapshotOptions = {}): Promise<SnapshotMount[]> {
    return this.#create(Service.method.view, key, parent, options);
  }

  async mounts(key: string): Promise<SnapshotMount[]> {
    return (await this.#connection.call(Service.method.mounts, { snapshotter: SNAPSHOTTER, key })).mounts;
  }

  /** Turns the writable layer `key` into the committed snapshot `name`. */
  async commit(name: string, key: string, options: SnapshotOptions = {}): Promise<void> {
    const request = { snapshotter: SNAPSHOTTER, name, key, labels: labelsFor(options) };
    await this.#connection.call(Service.method.commit, request, options);
  }

  /** A snapshot that does not exist counts as removed. */
  async remove(key: string): Promise<void> {
    await this.#connection.call(Service.method.remove, { snapshotter: SNAPSHOTTER, key }).catch(ignoreKind("notFound"));
  }

  async exists(key: string): Promise<boolean> {
    const found = this.#connection.call(Service.method.stat, { snapshotter: SNAPSHOTTER, key });
    return (await found.catch(ignoreKind("notFound"))) !== undefined;
  }

  async keys(): Promise<string[]> {
    const pages = await Array.fromAsync(this.#connection.stream(Service.method.list, { snapshotter: SNAPSHOTTER }));
    return pages.flatMap((page) => page.info.map(({ name }) => name));
  }

  /** The bytes in this layer alone. */
  async size(key: string): Promise<number> {
    return Number((await this.#connection.call(Service.method.usage, { snapshotter: SNAPSHOTTER, key })).size);
  }

  async #create(
    method: typeof Service.method.prepare,
    key: string,
    parent: string,
    options: SnapshotOptions,
  ): Promise<SnapshotMount[]> {
    const request = { snapshotter: SNAPSHOTTER, key, parent, labels: labelsFor(options) };
    const create = () => this.#connection.call(method, request, options);
    const { mounts } = await create().catch((error: unknown) => {
      // A containerd that is killed as it makes a snapshot leaves the folder that the next one wants, which fails once
      // and clears it away.
      if (/failed to rename.*file exists/.test(messageOf(error))) return create();
      throw error;
    });
    return mounts;
  }
}
