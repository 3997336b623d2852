import { createHash } from "node:crypto";
import { decompressed, gzipped } from "#core/lib/compression";
import { shortId } from "#core/lib/ids";
import { ProgressBar, type Report, status } from "#core/lib/progress";
import { type Blob, fullName, type Reference, type Repository, type Upload, withRetries } from "#core/registry";
import type { ImageDeps } from "../deps.ts";
import { compressionOf } from "../layers/blobs.ts";
import type { Layer } from "../layers/layer.ts";

/** Each try at a mount costs a token and a request. */
const MAX_MOUNT_SOURCES = 3;

/** Gets layers into one repository by the cheapest way: found there, mounted from a neighbour, or uploaded. */
export class LayerPusher {
  readonly #deps: ImageDeps;
  readonly #repository: Repository;
  readonly #target: Reference;
  readonly #report: Report;
  /** An image can hold one layer twice, and the tags of one push share layers. */
  readonly #sent = new Map<string, Promise<Blob>>();
  /** For each blob that was looked for, how it turned out to be there. */
  readonly #found = new Map<string, Promise<string | undefined>>();

  constructor(deps: ImageDeps, repository: Repository, target: Reference, report: Report) {
    this.#deps = deps;
    this.#repository = repository;
    this.#target = target;
    this.#report = report;
  }

  reportPreparing(stack: Layer[]): void {
    for (const layer of stack.toReversed()) this.#reportStatus(layer, "Preparing");
  }

  /** Whether `sendExactly` can work: the blob is here or in the registry. */
  async canSend(layer: Layer, blob: Blob, signal: AbortSignal): Promise<boolean> {
    return layer.blob.digest === blob.digest || (await this.#find(layer, blob, signal)) !== undefined;
  }

  sendExactly(layer: Layer, blob: Blob, signal: AbortSignal): Promise<Blob> {
    return this.#once(layer, blob.digest, async () => {
      const found = await this.#find(layer, blob, signal);
      if (!found) await this.#upload(layer, this.#asStored(layer, signal), signal);
      if (layer.remotes.some(({ digest }) => digest === blob.digest)) await this.#recordRemote(layer, blob);
      this.#reportStatus(layer, found ?? "Pushed");
      return blob;
    });
  }

  sendAsGzip(layer: Layer, signal: AbortSignal): Promise<Blob> {
    return this.#once(layer, `gzip ${layer.diffId}`, async () => {
      const storedAsGzip = await this.#isGzip(layer, signal);
      for (const blob of [...layer.remotes, ...(storedAsGzip ? [layer.blob] : [])]) {
        const found = await this.#find(layer, blob, signal);
        if (!found) continue;
        this.#reportStatus(layer, found);
        return this.#recordRemote(layer, blob);
      }
      const upload = storedAsGzip ? this.#asStored(layer, signal) : this.#compressing(layer, signal);
      await this.#upload(layer, upload, signal);
      this.#reportStatus(layer, "Pushed");
      return this.#recordRemote(layer, upload.blob());
    });
  }

  async #once(layer: Layer, key: string, send: () => Promise<Blob>): Promise<Blob> {
    const earlier = this.#sent.get(key);
    if (!earlier) this.#sent.set(key, send());
    const blob = await (this.#sent.get(key) as Promise<Blob>);
    if (earlier) this.#reportStatus(layer, "Layer already exists");
    return blob;
  }

  #find(layer: Layer, { digest }: Blob, signal: AbortSignal): Promise<string | undefined> {
    const look = async () => {
      if (await this.#repository.hasBlob(digest, signal)) return "Layer already exists";
      const prefix = `${this.#target.domain}/`;
      const sources = (layer.remotes.find((remote) => remote.digest === digest)?.repositories ?? [])
        .filter((name) => name.startsWith(prefix) && name !== fullName(this.#target))
        .map((name) => name.slice(prefix.length));
      for (const source of sources.slice(0, MAX_MOUNT_SOURCES)) {
        if (await this.#repository.mount(digest, source, signal)) return `Mounted from ${source}`;
      }
      return undefined;
    };
    const found = this.#found.get(digest) ?? this.#serialized(layer, signal, look);
    this.#found.set(digest, found);
    return found;
  }

  #upload(layer: Layer, upload: Upload, signal: AbortSignal): Promise<void> {
    return this.#serialized(layer, signal, () => this.#repository.upload(upload, signal));
  }

  #serialized<Result>(layer: Layer, signal: AbortSignal, attempt: () => Promise<Result>): Promise<Result> {
    const { uploadSlots, limits } = this.#deps;
    const onRetry = (pauseMs: number) => this.#reportStatus(layer, `Retrying in ${Math.ceil(pauseMs / 1000)}s`);
    return withRetries({ signal, attempts: limits().attempts, onRetry }, () => uploadSlots.run(attempt, signal));
  }

  #asStored(layer: Layer, signal: AbortSignal): Upload {
    return { chunks: () => this.#read(layer, signal), size: layer.blob.size, blob: () => layer.blob };
  }

  /** Compresses on the way, so that a push needs no room on disk. */
  #compressing(layer: Layer, signal: AbortSignal): Upload {
    const read = () => this.#read(layer, signal);
    let blob = { digest: "", size: 0 };
    async function* chunks() {
      const hash = createHash("sha256");
      let size = 0;
      for await (const chunk of gzipped(decompressed(read()))) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
      blob = { digest: `sha256:${hash.digest("hex")}`, size };
    }
    return { chunks, blob: () => blob };
  }

  #read({ blob, diffId }: Layer, signal: AbortSignal): AsyncIterable<Uint8Array> {
    const progress = new ProgressBar(this.#report, { status: "Pushing", id: shortId(diffId) }, blob.size);
    return progress.count(this.#deps.stores.content.read(blob.digest, signal));
  }

  async #isGzip({ blob, diffId }: Layer, signal: AbortSignal): Promise<boolean> {
    if (blob.digest === diffId) return false;
    return (await compressionOf(this.#deps.stores.content, blob, signal)) === "gzip";
  }

  async #recordRemote(layer: Layer, blob: Blob): Promise<Blob> {
    await this.#deps.layers.recordRemote(layer.chainId, blob, fullName(this.#target));
    return blob;
  }

  #reportStatus({ diffId }: Layer, text: string): void {
    this.#report(status(shortId(diffId), text));
  }
}
