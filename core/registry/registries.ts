import type { Logger } from "pino";
import { invalid, messageOf, notFound, withContext } from "#core/lib/errors";
import { isInsecure } from "./addresses.ts";
import { RegistryError } from "./errors.ts";
import { DOCKER_HUB, familiarName, familiarString, type Reference } from "./reference.ts";
import { Repository } from "./repository.ts";
import { RegistrySession } from "./session.ts";
import type { Credentials, RegistryEndpoint, RegistrySettings } from "./settings.ts";

const HUB_HOSTS = { v1: "index.docker.io", v2: "registry-1.docker.io" };

export interface RegistryAccess {
  credentials?: Credentials;
  signal: AbortSignal;
}

interface Download extends Disposable {
  size?: number;
  modified?: Date;
  etag?: string;
  /** It has the ETag that the caller knows, and may have no body. */
  isUnchanged: boolean;
  chunks: AsyncIterable<Uint8Array>;
}

/** The way to registries. It knows nothing of what is stored here, so images and plugins share it. */
export class Registries {
  readonly #settings: () => RegistrySettings;
  readonly #log: Logger;

  constructor(settings: () => RegistrySettings, log: Logger) {
    this.#settings = settings;
    this.#log = log;
  }

  /** Runs `work` on each mirror in turn and then on the registry itself, until it succeeds. */
  async read<Result>(
    reference: Reference,
    { credentials, signal }: RegistryAccess,
    work: (repository: Repository) => Promise<Result>,
  ): Promise<Result> {
    const attempt = async (endpoint: RegistryEndpoint) => {
      using repository = new Repository(this.#open(endpoint, credentials), reference.path, "pull");
      return await work(repository);
    };
    for (const mirror of reference.domain === DOCKER_HUB ? this.#settings().mirrors : []) {
      const url = new URL(mirror.replace(/\/*$/, "/"));
      try {
        return await attempt({ ...(await this.#endpointAt(url.host, url)), hasV2: true, isMirror: true });
      } catch (error) {
        // Another registry is no cure for a full disk.
        if (signal.aborted || /no space left on device/i.test(messageOf(error))) throw error;
        this.#log.info({ mirror: url.origin, image: familiarString(reference) }, `mirror failed: ${messageOf(error)}`);
      }
    }
    return attempt(await this.#endpointOf(reference.domain, "v2")).catch((error: unknown) => {
      throw explainFailedRead(reference, error);
    });
  }

  /** Runs `work` on the registry itself, with the right to push. */
  async write<Result>(
    { domain, path }: Reference,
    credentials: Credentials | undefined,
    work: (repository: Repository) => Promise<Result>,
  ): Promise<Result> {
    using repository = new Repository(await this.session(domain, "v2", credentials), path, "pull,push");
    return await work(repository);
  }

  /** The body of any URL, through the same proxies and with the same authorities as a registry. */
  async download(url: URL, signal: AbortSignal, knownEtag?: string): Promise<Download> {
    using opening = new DisposableStack();
    const session = opening.use(this.#open({ name: url.host, url: new URL("/", url), insecure: false }));
    const reply = await session
      .lookUp(
        { method: "GET", url, headers: knownEtag ? { "If-None-Match": knownEtag } : {} },
        signal,
        (found) => found,
      )
      .catch((error: unknown) => {
        throw error instanceof RegistryError
          ? withContext(`cannot download ${url.origin}${url.pathname}`, error)
          : error;
      });
    const size = (!reply.isEncoded && Number(reply.header("content-length"))) || undefined;
    const time = Date.parse(reply.header("last-modified") ?? "");
    const modified = Number.isNaN(time) ? undefined : new Date(time);
    const etag = reply.header("etag");
    const isUnchanged = knownEtag !== undefined && (reply.status === 304 || etag === knownEtag);
    return Object.assign(opening.move(), { size, modified, etag, isUnchanged, chunks: reply.chunks() });
  }

  /** For calls that concern no repository. Docker Hub serves the two API versions from different hosts. */
  async session(domain: string, api: "v1" | "v2", credentials?: Credentials): Promise<RegistrySession> {
    return this.#open(await this.#endpointOf(domain, api), credentials);
  }

  #open(endpoint: RegistryEndpoint, credentials: Credentials = {}): RegistrySession {
    return new RegistrySession(endpoint, credentials, this.#settings());
  }

  async #endpointOf(domain: string, api: "v1" | "v2"): Promise<RegistryEndpoint> {
    const hasV2 = api === "v2";
    if (domain === DOCKER_HUB)
      return { name: domain, url: new URL(`https://${HUB_HOSTS[api]}/`), insecure: false, hasV2 };
    const url = URL.parse(`https://${domain}/`);
    if (!url) throw invalid(`invalid registry address "${domain}"`);
    return { ...(await this.#endpointAt(domain, url)), hasV2 };
  }

  async #endpointAt(name: string, url: URL): Promise<RegistryEndpoint> {
    const insecure = await isInsecure(name, this.#settings().insecure);
    const plainUrl = insecure && url.protocol === "https:" ? new URL(`http://${name}${url.pathname}`) : undefined;
    return { name, url, insecure, plainUrl };
  }
}

/** Clients match on these phrases. */
function explainFailedRead(reference: Reference, error: unknown): unknown {
  if (!(error instanceof RegistryError)) return error;
  const name = familiarName(reference);
  if (error.code === "DENIED") {
    const hint = "repository does not exist or may require 'docker login'";
    return notFound(`pull access denied for ${name}, ${hint}: ${error.message}`);
  }
  if (error.code === "NAME_UNKNOWN") return notFound(`repository ${name} not found: ${error.message}`);
  if (error.status !== 404 || error.code === "BLOB_UNKNOWN") return error;
  return notFound(`manifest for ${familiarString(reference)} not found: ${error.message}`);
}
