import type { Logger } from "pino";
import { invalid, messageOf, notFound, withContext } from "#core/lib/errors";
import { isInsecure } from "./addresses.ts";
import { RegistryError } from "./errors.ts";
import { DOCKER_HUB, familiarName, familiarString, type Reference } from "./reference.ts";
import { Repository } from "./repository.ts";
import { type RegistryEndpoint, RegistrySession } from "./session.ts";
import type { Credentials, RegistrySettings } from "./settings.ts";

const HUB_HOSTS = { v1: "index.docker.io", v2: "registry-1.docker.io" };

export interface RegistryAccess {
  credentials?: Credentials;
  signal: AbortSignal;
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
        return await attempt({ url, insecure: await isInsecure(url.host, this.#settings().insecure) });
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
  async download(
    url: URL,
    signal: AbortSignal,
  ): Promise<Disposable & { size?: number; modified?: Date; chunks: AsyncIterable<Buffer> }> {
    using opening = new DisposableStack();
    const session = opening.use(this.#open({ url: new URL("/", url), insecure: false }));
    const reply = await session.send({ method: "GET", url }, signal);
    if (!reply.ok) throw withContext(`cannot download ${url.origin}${url.pathname}`, await reply.toError());
    const size = Number(reply.header("content-length")) || undefined;
    const time = Date.parse(reply.header("last-modified") ?? "");
    const modified = Number.isNaN(time) ? undefined : new Date(time);
    return Object.assign(opening.move(), { size, modified, chunks: reply.chunks() });
  }

  /** For calls that concern no repository. Docker Hub serves the two API versions from different hosts. */
  async session(domain: string, api: "v1" | "v2", credentials?: Credentials): Promise<RegistrySession> {
    return this.#open(await this.#endpointOf(domain, api), credentials);
  }

  #open(endpoint: RegistryEndpoint, credentials: Credentials = {}): RegistrySession {
    return new RegistrySession(endpoint, credentials, this.#settings());
  }

  async #endpointOf(domain: string, api: "v1" | "v2"): Promise<RegistryEndpoint> {
    if (domain === DOCKER_HUB) return { url: new URL(`https://${HUB_HOSTS[api]}/`), insecure: false };
    const url = URL.parse(`https://${domain}/`);
    if (!url) throw invalid(`invalid registry address "${domain}"`);
    return { url, insecure: await isInsecure(domain, this.#settings().insecure) };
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
