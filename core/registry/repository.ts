import { hash } from "node:crypto";
import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { readInput } from "#core/lib/limits";
import { type Blob, downloadBlob, type TypedBlob } from "./blob-download.ts";
import { RegistryError } from "./errors.ts";
import { digestOf, MAX_MANIFEST_BYTES, type Manifest, MEDIA, parseManifest } from "./manifests.ts";
import { isDigest, isTag } from "./reference.ts";
import type { RegistryResponse } from "./response.ts";
import { isMomentary, type RetryOptions } from "./retries.ts";
import type { RegistryRequest, RegistrySession } from "./session.ts";

const ACCEPTED = [MEDIA.ociIndex, MEDIA.dockerIndex, MEDIA.ociManifest, MEDIA.dockerManifest].join(", ");
const MAX_TAG_PAGE_BYTES = 16 * 1024 * 1024;
const MAX_TAG_PAGES = 10_000;
const MAX_TAGS = 100_000;
const BINARY = { "Content-Type": "application/octet-stream" };

/** The bytes of an upload. `blob` is asked for only once they are all sent. */
export interface Upload {
  chunks(): AsyncIterable<Uint8Array>;
  /** Unknown for a blob that is compressed on its way. */
  size?: number;
  blob(): Blob;
}

/** What a pull reads from. */
export type PullSource = Pick<Repository, "resolve" | "manifest" | "document" | "download" | "retain">;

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
  manifest(tagOrDigest: string, signal: AbortSignal): Promise<Manifest> {
    const call = this.#scoped({ method: "GET", url: `manifests/${tagOrDigest}`, headers: { Accept: ACCEPTED } });
    const decode = (bytes: Buffer) => parseManifest(bytes, isDigest(tagOrDigest) ? tagOrDigest : undefined);
    return this.#session.lookUp(call, signal, (reply) => reply.read("the manifest", MAX_MANIFEST_BYTES, decode));
  }

  /**
   * The digest of a manifest by HEAD, which counts against no quota. Gives nothing if the registry does not say, for
   * whatever reason: many answer HEAD wrongly, and only the reply to GET can explain a refusal.
   */
  async resolve(tagOrDigest: string, signal: AbortSignal): Promise<string | undefined> {
    const call = { method: "HEAD", url: `manifests/${tagOrDigest}`, headers: { Accept: ACCEPTED } };
    const reply = await this.#send(call, signal).catch((error: unknown) => {
      if (!isMomentary(error)) throw error;
    });
    await reply?.discard();
    if (!reply?.ok) return undefined;
    return [tagOrDigest, reply.header("docker-content-digest") ?? ""].find(isDigest);
  }

  async tags(signal: AbortSignal): Promise<string[]> {
    const tags = new Set<string>();
    const visited = new Set<string>();
    for (let url: string | URL | null = "tags/list"; url; ) {
      if (visited.has(hash("sha256", `${url}`)) || visited.size === MAX_TAG_PAGES)
        throw invalid("the registry's tag list has no end");
      visited.add(hash("sha256", `${url}`));
      const { page, next }: TagPage = await this.#session.lookUp(
        this.#scoped({ method: "GET", url }),
        signal,
        readTagPage,
      );
      for (const tag of page) {
        if (tags.add(tag).size > MAX_TAGS) throw invalid(`the repository has more than ${MAX_TAGS} tags`);
      }
      url = next;
    }
    return [...tags];
  }

  /** Exactly `size` bytes, resumed where a transfer breaks. The caller checks their digest. */
  download(blob: TypedBlob, options: RetryOptions): AsyncGenerator<Uint8Array> {
    const url = `blobs/${blob.digest}`;
    return downloadBlob(blob, (headers) => this.#send({ method: "GET", url, headers }, options.signal), options);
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
    if (reply.status >= 500 && reply.status !== 501) throw await reply.toError();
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
    if (reply.status === 202 && reply.header("location")) {
      // Not all can cancel one, and they all let it expire.
      const cancelled = await this.#send({ method: "DELETE", url: uploadUrlIn(reply) }, signal).catch(() => undefined);
      await cancelled?.discard();
    }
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
    const sent = await step({ method: "PATCH", url: uploadUrlIn(opened), headers, body: chunks });
    const url = uploadUrlIn(sent.header("location") ? sent : opened);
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

  #scoped({ url, scopes = [], ...call }: RegistryRequest): RegistryRequest {
    const target = typeof url === "string" ? `v2/${this.#path}/${url}` : url;
    return { ...call, url: target, scopes: [this.#scope, ...scopes] };
  }

  #send(call: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    return this.#session.send(this.#scoped(call), signal);
  }

  async #expectOk(call: RegistryRequest, signal: AbortSignal): Promise<RegistryResponse> {
    const reply = await this.#send(call, signal);
    if (!reply.ok) throw await reply.toError();
    return reply;
  }
}

interface TagPage {
  page: string[];
  next: URL | null;
}

async function readTagPage(reply: RegistryResponse): Promise<TagPage> {
  const Body = z.object({ tags: z.array(z.string().refine(isTag)).nullish() });
  const body = await reply.json("the tag list", MAX_TAG_PAGE_BYTES, Body);
  if (!body) throw invalid("the registry's tag list is malformed");
  const next = /<([^<>]*)>[^,<]*\brel="?next\b/.exec(reply.header("link") ?? "")?.[1];
  return { page: body.tags ?? [], next: next ? URL.parse(next, reply.request.url.href) : null };
}

/** A registry behind a proxy that ends TLS often names itself with `http:`, where the login would not be sent. */
function uploadUrlIn(reply: RegistryResponse): URL {
  const [url, asked] = [reply.location(), reply.request.url];
  if (asked.protocol === "https:" && url.host === asked.host) url.protocol = "https:";
  return url;
}
