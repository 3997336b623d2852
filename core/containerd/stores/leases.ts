import { randomUUID } from "node:crypto";
import { ignoreKind } from "#core/lib/errors";
import { Leases as Service } from "#generated/proto/containerd/leases_pb";
import type { Connection } from "../connection.ts";
import { SNAPSHOTTER } from "../snapshots.ts";

const OWNER_LABEL = "davit.owner";
/** Deleting the files of a large image takes a while. */
const COLLECTION_DEADLINE_MS = 600_000;

/** containerd deletes every blob and snapshot that no lease holds. */
export class Leases {
  readonly #connection: Connection;
  readonly #owner: string;

  constructor(connection: Connection, owner: string) {
    this.#connection = connection;
    this.#owner = owner;
  }

  async create(): Promise<string> {
    const id = randomUUID();
    await this.#connection.call(Service.method.create, { id, labels: { [OWNER_LABEL]: this.#owner } });
    return id;
  }

  /** The blob need not exist yet. */
  async addBlob(id: string, digest: string): Promise<void> {
    await this.#connection.call(Service.method.addResource, { id, resource: { id: digest, type: "content" } });
  }

  /** The snapshot need not exist yet. */
  async addSnapshot(id: string, name: string): Promise<void> {
    const resource = { id: name, type: `snapshots/${SNAPSHOTTER}` };
    await this.#connection.call(Service.method.addResource, { id, resource });
  }

  /**
   * With `wait`, resolves once everything that has lost its last lease is off the disk. Otherwise containerd gets to
   * that in its own time, which on a busy host is many seconds.
   */
  async remove(id: string, { wait = false } = {}): Promise<void> {
    await this.#connection
      .call(Service.method.delete, { id, sync: wait }, wait ? { deadlineMs: COLLECTION_DEADLINE_MS } : {})
      .catch(ignoreKind("notFound"));
  }

  /** The leases of this daemon, from earlier runs too. */
  async list(): Promise<string[]> {
    const { leases } = await this.#connection.call(Service.method.list, {});
    return leases.filter(({ labels }) => labels[OWNER_LABEL] === this.#owner).map(({ id }) => id);
  }
}
