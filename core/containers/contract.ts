import type { LogSource } from "#core/logs";
import type { Rootfs } from "#core/mounts/rootfs";
import type { Container } from "./record.ts";

/** What other parts of the engine may ask of containers. */
export interface ContainerAccess {
  /** By ID, name or unique ID prefix. Reads memory. Throws `notFound` with `No such container: REF`. */
  get(reference: string): Container;
  /** By full ID. */
  find(id: string): Container | undefined;
  /** Newest first. */
  all(): Container[];
  logSourceOf(container: Container): LogSource;
  /** Works in every state but removing and dead, which are a `conflict`. Holds no lock, so removal does not wait. */
  mountRootfs(container: Container): Promise<Rootfs>;
  /** Bytes in the writable layer. */
  sizeOf(container: Container): Promise<number>;
  /** Runs `work` with a running container frozen; one in any other state is left as it is. */
  whilePaused<Result>(container: Container, work: () => Promise<Result>): Promise<Result>;
  /** Publishes a container event with the usual attributes: labels, image and name. */
  announce(container: Container, action: string, attributes?: Record<string, string>): void;
}
