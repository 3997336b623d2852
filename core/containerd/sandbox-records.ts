import { ignoreKind, isKind, messageOf } from "#core/lib/errors";
import { Store } from "#generated/proto/containerd/sandboxes_pb";
import type { Connection } from "./connection.ts";

/** containerd 1.7 passes on its database's error, without a code. */
function ignoreMissing(error: unknown): void {
  if (!isKind(error, "notFound") && !messageOf(error).endsWith("bucket not found")) throw error;
}

/**
 * A containerd that starts takes every shim without a live process for a leak and deletes it, and the exit code goes
 * with it. It spares a shim whose ID is also that of a sandbox, so each task gets a sandbox record and nothing more.
 */
export class SandboxRecords {
  readonly #connection: Connection;
  /** containerd 1.6 has no sandboxes. */
  #hasSandboxes = true;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add(id: string, shim: string): Promise<void> {
    const sandbox = { sandboxId: id, runtime: { name: shim }, sandboxer: "davit" };
    return this.#ifOffered(() => this.#connection.call(Store.method.create, { sandbox }).catch(ignoreKind("conflict")));
  }

  remove(id: string): Promise<void> {
    return this.#ifOffered(() => this.#connection.call(Store.method.delete, { sandboxId: id }).catch(ignoreMissing));
  }

  async #ifOffered(call: () => Promise<unknown>): Promise<void> {
    try {
      if (this.#hasSandboxes) await call();
    } catch (error) {
      if (!isKind(error, "unsupported")) throw error;
      this.#hasSandboxes = false;
    }
  }
}
