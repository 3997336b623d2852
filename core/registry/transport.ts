import { lazy } from "#core/lib/concurrency";
import { invalid } from "#core/lib/errors";
import { proxyFor } from "./addresses.ts";
import { type HostCertificates, readHostCertificates, secureContextFor } from "./certificates.ts";
import type { Route } from "./connect.ts";
import { ConnectionPool } from "./connection-pool.ts";
import { NetworkError } from "./errors.ts";
import type { Request } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import type { RegistryEndpoint, RegistrySettings } from "./settings.ts";

interface Origin {
  /** One for each client certificate, until the server has accepted one. */
  pools: ConnectionPool[];
  ignoredFiles: string[];
}

/**
 * The connections of one operation. What is set for the registry's TLS also holds for the token services and blob
 * stores that it names, while the proxy is chosen for each of them.
 */
export class Transport implements Disposable {
  readonly #endpoint: RegistryEndpoint;
  readonly #settings: RegistrySettings;
  readonly #origins = new Map<string, () => Promise<Origin>>();
  readonly #pools: ConnectionPool[] = [];
  readonly #closing = new AbortController();

  constructor(endpoint: RegistryEndpoint, settings: RegistrySettings) {
    this.#endpoint = endpoint;
    this.#settings = settings;
  }

  /** Aborts when the operation is over. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** One exchange, whatever its status. Throws `NetworkError`, the signal's reason, or what the body threw. */
  async send(request: Request, signal: AbortSignal): Promise<RegistryResponse> {
    const prepare = this.#origins.get(request.url.origin) ?? lazy(() => this.#prepare(new URL(request.url.origin)));
    this.#origins.set(request.url.origin, prepare);
    const origin = await prepare();
    let failure: NetworkError | undefined;
    // Node does not tell which authorities a server asks for, so the certificates are offered in turn.
    for (const pool of origin.pools) {
      try {
        const reply = await pool.send(request, signal);
        origin.pools = [pool];
        return reply;
      } catch (error) {
        if (!(error instanceof NetworkError) || error.failure === "unreachable") throw error;
        failure = error;
      }
    }
    if (!failure?.message.includes("unknown authority")) throw failure;
    throw new NetworkError(failure.failure, [failure.message, ...origin.ignoredFiles].join("; "));
  }

  async #prepare(origin: URL): Promise<Origin> {
    const route = { origin, proxy: this.#proxyFor(origin), userAgent: this.#settings.userAgent };
    if (origin.protocol === "http:") return { pools: [this.#openPool(route)], ignoredFiles: [] };

    const { authorities, clients, ignored } = await this.#certificatesFor(origin);
    const verified = !this.#endpoint.insecure;
    const pools = [];
    for (const client of clients.length > 0 ? clients : [undefined]) {
      const secureContext = await secureContextFor(verified ? authorities : undefined, client);
      pools.push(this.#openPool({ ...route, tls: { secureContext, rejectUnauthorized: verified } }));
    }
    return { pools, ignoredFiles: ignored };
  }

  #proxyFor(origin: URL): URL | undefined {
    const setting = proxyFor(origin, this.#settings.proxies);
    if (!setting) return undefined;
    const proxy = URL.parse(setting);
    if (proxy && /^https?:$/.test(proxy.protocol)) return proxy;
    throw invalid(`the proxy for ${origin.origin} is not an http:// or https:// URL`);
  }

  async #certificatesFor(origin: URL): Promise<HostCertificates> {
    const { url, name } = this.#endpoint;
    // A URL drops the default port, which a folder's name may have.
    const namesOf = ({ host, port }: URL) => (port ? [host] : [host, `${host}:443`]);
    const registry = await readHostCertificates([name, ...namesOf(url)], this.#settings.certificateFolders);
    if (origin.origin === url.origin) return registry;
    const own = await readHostCertificates(namesOf(origin), this.#settings.certificateFolders);
    return {
      authorities: [...own.authorities, ...registry.authorities],
      clients: own.clients.length > 0 ? own.clients : registry.clients,
      ignored: [...own.ignored, ...registry.ignored],
    };
  }

  #openPool(route: Route): ConnectionPool {
    const pool = new ConnectionPool(route, this.closing);
    this.#pools.push(pool);
    return pool;
  }

  [Symbol.dispose](): void {
    this.#closing.abort();
    for (const pool of this.#pools) pool.close();
  }
}
