import { Diff } from "#generated/proto/containerd/diff_pb";
import type { Connection } from "../connection.ts";
import type { StoredBlob } from "./content.ts";

/** For this type containerd tells gzip, zstd and plain tar apart by their first bytes. */
const ANY_COMPRESSION = "application/vnd.docker.image.rootfs.diff.tar";
const BASE_DEADLINE_MS = 600_000;
const SLOWEST_BYTES_PER_MS = 100;

/** Unpacks layers inside containerd, which keeps that work off the daemon's thread. */
export class Extractor {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Fills an empty folder with a layer in overlayfs's format, and gives the digest and size of its plain tar. */
  async extract({ digest, size }: StoredBlob, folder: string, signal?: AbortSignal): Promise<StoredBlob> {
    const request = {
      diff: { mediaType: ANY_COMPRESSION, digest, size: BigInt(size) },
      // containerd does not mount an overlay to fill it: it writes to the upper folder and converts the whiteouts.
      mounts: [{ type: "overlay", source: "overlay", options: [`upperdir=${folder}`] }],
    };
    const deadlineMs = BASE_DEADLINE_MS + Math.ceil(size / SLOWEST_BYTES_PER_MS);
    const { applied } = await this.#connection.call(Diff.method.apply, request, { deadlineMs, signal });
    return { digest: applied?.digest ?? "", size: Number(applied?.size) };
  }
}
