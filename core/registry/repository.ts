import { hash } from "node:crypto";
import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { readInput } from "#core/lib/limits";
import { NetworkError, RegistryError } from "./errors.ts";
import { type Descriptor, digestOf, MAX_MANIFEST_BYTES, type Manifest, MEDIA, parseManifest } from "./manifests.ts";
import { isDigest, isTag } from "./reference.ts";
import { pauseOrGiveUp, type RetryOptions } from "./retries.ts";
import type { RegistryRequest, RegistrySession } from "./session.ts";
import type { RegistryResponse } from "./transport.ts";

const ACCEPTED = [MEDIA.ociIndex, MEDIA.dockerIndex, MEDIA.ociManifest, MEDIA.dockerManifest].join(", ");
const MAX_TAG_PAGE_BYTES = 16 * 1024 * 1024;
const MAX_TAG_PAGES = 10_000;
const MAX_TAGS = 100_000;
const BINARY = { "Content-Type": "application/octet-stream" };

export type Blob = Pick<Descriptor, "digest" | "size">;

/** The bytes of an upload. `blob` is asked for only once they are all sent. */
export interface Upload {
  chunks(): AsyncIterable<Uint8Array>;
  /** Unknown for a blob that is compressed on its way. */
  size?: number;
  blob(): Blob;
}

/** One repository at one endpoint, by the OCI distribution API. Error replies are thrown as `RegistryError`. */
export class Repository {
  readonly #session: RegistrySession;
  readonly #path: string;
  readonly #scope: string;
  #users = 1;

  constructor(session: RegistrySession, path: string, actions: "pull" | "pull,push") {
    this.#session = session;
    this.#path = path;
    this.#scope = `repository:${path}:${actions}`;
  }

  /** Keeps the connections open for a transfer that may outlast the operation which began it. */
  retain(): Disposable {
    this.#users++;
    return this;
  }

  [Symbol.dispose](): void {
    if (--this.#users === 0) this.#session[Symbol.dispose]();
  }

  /** The digest is computed here, so a registry need not send one. */
  async manifest(tagOrDigest: string, signal: AbortSignal): Promise<Manifest> {
    const call = { method: "GET", url: `manifests/${tagOrDigest}`, headers: { Accept: ACCEPTED } };
    const decode = (bytes: Buffer) => parseManifest(bytes, isDigest(tagOrDigest) ? tagOrDigest : undefined);
    return (await this.#expectOk(call, signal)).read("the manifest", MAX_MANIFEST_BYTES, decode);
  }

  async tags(signal: AbortSignal): Promise<string[]> {
    const Page = z.object({ tags: z.array(z.string().refine(isTag)).nullish() });
    const tags = new Set<string>();
    const visited = new Set<string>();
    for (let url: string | URL | null = "tags/list"; url; ) {
      if (visited.has(hash("sha256", `${url}`)) || visited.size === MAX_TAG_PAGES)
        throw invalid("the registry's tag list has no end");
      visited.add(hash("sha256", `${url}`));
      const reply = await this.#expectOk({ method: "GET", url }, signal);
      const page = await reply.json("the tag list", MAX_TAG_PAGE_BYTES, Page);
      if (!page) throw invalid("the registry's tag list is malformed");
      for (const tag of page.tags ?? []) {
        if (tags.add(tag).size > MAX_TAGS) throw invalid(`the repository has more than ${MAX_TAGS} tags`);
      }
      const next = /<([^<>]*)>[^,<]*\brel="?next\b/.exec(reply.header("link") ?? "")?.[1];
      url = next ? URL.parse(next, reply.url.href) : null;
    }
    return [...tags];
  }

  /** Exactly `size` bytes, resumed where a transfer breaks. The caller checks their digest. */
  async *download({ digest, size }: Blob, options: RetryOptions): AsyncGenerator<Uint8Array> {
    let received = 0;
    for (let failures = 1; ; failures++) {
      try {
        const headers: Record<string, string> = received > 0 ? { Range: `bytes=${received}-` } : {};
        const reply = await this.#expectOk({ method: "GET", url: `blobs/${digest}`, headers }, options.signal);
        // A server may ignore the range and start over.
        let position = reply.status === 206 ? Number(/(\d+)-/.exec(reply.header("content-range") ?? "")?.[1]) : 0;
        if (!(position <= received)) throw invalid(`the registry resumed blob ${digest} at the wrong place`);
        for await (const chunk of reply.chunks()) {
          const fresh = chunk.subarray(received - position);
          position += chunk.length;
          if (position > size)
            throw invalid(`blob ${digest} is longer than the ${size} bytes that its manifest states`);
          if (fresh.length === 0) continue;
          received = position;
          failures = 1;
          yield fresh;
        }
        if (received === size) return;
        const short = `blob ${digest} ended after ${received} of the ${size} bytes that its manifest states`;
        throw reply.header("content-length") ? invalid(short) : new NetworkError(short);
      } catch (error) {
        if (received === size && error instanceof NetworkError && size > 0) return;
        await pauseOrGiveUp(error, failures, options);
      }
    }
  }

  /** Decodes a blob that fits in memory, such as a config, once its digest is checked. */
  async document<Result>(
    what: string,
    blob: Blob,
    maxBytes: number,
    options: RetryOptions,
    decode: (bytes: Buffer) => Result | Promise<Result>,
  ): Promise<Result> {
    const tooLarge = () => invalid(`${what} is larger than the limit of ${maxBytes} bytes`);
    if (blob.size > maxBytes) throw tooLarge();
    return readInput(
      this.download(blob, options),
      { source: this.#session.origin, maxBytes, tooLarge },
      async (bytes) => {
        if ((await digestOf(bytes, blob.digest)) === blob.digest) return decode(bytes);
        throw invalid(`${what} verification failed for digest ${blob.digest}`);
      },
    );
  }

  async hasBlob(digest: string, signal: AbortSignal): Promise<boolean> {
    const reply = await this.#send({ method: "HEAD", url: `blobs/${digest}` }, signal);
    // A reply to HEAD has no body to explain a refusal, so that is left to the upload that follows.
    if (reply.status >= 500) throw await reply.toError();
    await reply.discard();
    return reply.ok;
  }

  /** Asks the registry to take a blob from another of its repositories, and tells whether it did. */
  async mount(digest: string, from: string, signal: AbortSignal): Promise<boolean> {
    const url = `blobs/uploads/?${new URLSearchParams({ mount: digest, from })}`;
    const call = { method: "POST", url, scopes: [`repository:${from}:pull`] };
    const reply = await this.#send(call, signal).catch((error: unknown) => {
      // Some token services refuse the whole request when one of its scopes is not allowed.
      if (!(error instanceof RegistryError)) throw error;
    });
    if (!reply) return false;
    await reply.discard();
    // A registry that declines opens an ordinary upload instead.
    if (reply.status === 202) await (await this.#send({ method: "DELETE", url: reply.location() }, signal)).discard();
    return reply.status === 201;
  }

  async upload({ chunks, size, blob }: Upload, signal: AbortSignal): Promise<void> {
    const step = async (call: RegistryRequest) => {
      const reply = await this.#expectOk(call, signal);
      await reply.discard();
      return reply;
    };
    const opened = await step({ method: "POST", url: "blobs/uploads/" });
    const headers = { ...BINARY, ...(size !== undefined && { "Content-Length": `${size}` }) };
    const url = (await step({ method: "PATCH", url: opened.location(), headers, body: chunks })).location();
    // Appended by hand, since re-encoding the query would break a signed URL.
    url.search += `${url.search ? "&" : ""}digest=${encodeURIComponent(blob().digest)}`;
    await step({ method: "PUT", url, headers: BINARY });
  }

  async putManifest(tagOrDigest: string, { mediaType, bytes }: Manifest, signal: AbortSignal): Promise<void> {
    const call = {
      method: "PUT",
      url: `manifests/${tagOrDigest}`,
      headers: { "Content-Type": mediaType },
      body: bytes,
    };
    await (await this.#expectOk(call, signal)).discard();
  }

  #send({ url, scopes = [], ...call }: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    const target = typeof url === "string" ? `v2/${this.#path}/${url}` : url;
    return this.#session.send({ ...call, url: target, scopes: [this.#scope, ...scopes] }, signal);
  }

  async #expectOk(call: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    const reply = await this.#send(call, signal);
    if (!reply.ok) throw await reply.toError();
    return reply;
  }
}
