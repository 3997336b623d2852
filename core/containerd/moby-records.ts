import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Logger } from "pino";
import { ignoreKind } from "#core/lib/errors";
import { type ContainerSchema, Containers } from "#generated/proto/containerd/containers_pb";
import type { Connection } from "./connection.ts";

const IN_MOBY = { namespace: "moby" };

/**
 * cAdvisor skips a container unless containerd has its spec in dockerd's namespace, so each task's record has a copy
 * there, without a task. Only for Davit's own containerd: in any other, that namespace may be a real dockerd's.
 */
export class MobyRecords {
  readonly #connection: Connection;
  readonly #log: Logger;

  constructor(connection: Connection, log: Logger) {
    this.#connection = connection;
    this.#log = log;
  }

  /** Never rejects, since the container runs as well without its copy. One that exists is left as it is. */
  async add(container: MessageInitShape<typeof ContainerSchema>): Promise<void> {
    await this.#connection
      .call(Containers.method.create, { container }, IN_MOBY)
      .catch(ignoreKind("conflict"))
      .catch((err: unknown) => this.#log.warn({ id: container.id, err }, "cannot record a container for cAdvisor"));
  }

  async remove(id: string): Promise<void> {
    await this.#connection.call(Containers.method.delete, { id }, IN_MOBY).catch(ignoreKind("notFound"));
  }
}
