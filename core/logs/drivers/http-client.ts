import * as http from "node:http";
import * as https from "node:https";
import { createSecureContext } from "node:tls";
import { systemError } from "#core/lib/errors";
import { readAtMost } from "#core/lib/streams";
import { proxyFor, secureContextFor } from "#core/registry";
import { readPem } from "./pem.ts";

const REQUEST_TIMEOUT_MS = 30_000;
const IDLE_TIMEOUT_MS = 15_000;
const MAX_REPLY_BYTES = 64 * 1024;

export interface HttpSettings {
  /** A file of authorities to trust in place of the machine's. */
  caPath?: string;
  /** The name that the certificate must have, in place of the URL's. */
  serverName?: string;
  skipVerify?: boolean;
  /** Whether to pass the daemon's proxies by. */
  direct?: boolean;
  /** For a whole exchange. */
  timeoutMs?: number;
}

export interface HttpRequest {
  method: string;
  path: string;
  headers?: http.OutgoingHttpHeaders;
  body?: Buffer;
}

export interface HttpReply {
  status: number;
  text: string;
}

export interface HttpClient extends Disposable {
  /** One exchange, whatever its status. Redirects are not followed. */
  send(request: HttpRequest): Promise<HttpReply>;
}

/** For an error's message. */
export const describeReply = ({ status, text }: HttpReply): string =>
  `${status} ${http.STATUS_CODES[status] ?? ""} - ${text.slice(0, 1024).trim()}`;

/** Talks to one origin, with a bound on the time and the size of each reply. Disposal fails what is under way. */
export async function openHttpClient({ origin, protocol }: URL, settings: HttpSettings = {}): Promise<HttpClient> {
  const { timeoutMs = REQUEST_TIMEOUT_MS } = settings;
  const proxy = settings.direct ? undefined : daemonProxyFor(new URL(origin));
  const common = { keepAlive: true, timeout: IDLE_TIMEOUT_MS, proxyEnv: { HTTP_PROXY: proxy, HTTPS_PROXY: proxy } };
  const agent =
    protocol === "https:" ? new https.Agent({ ...common, ...(await tlsOptionsOf(settings)) }) : new http.Agent(common);
  const closed = new AbortController();
  return {
    send({ body, ...request }) {
      const { promise, resolve, reject } = Promise.withResolvers<HttpReply>();
      const outgoing = (protocol === "https:" ? https : http).request(origin, {
        ...request,
        agent,
        signal: closed.signal,
      });
      const timer = setTimeout(() => {
        reject(systemError(`${origin} did not answer within ${timeoutMs / 1000} s`));
        outgoing.destroy();
      }, timeoutMs);
      outgoing.on("error", reject).on("response", (reply) => {
        readAtMost(reply, MAX_REPLY_BYTES, () => systemError(`the reply of ${origin} is too large`)).then(
          (bytes) => resolve({ status: reply.statusCode ?? 0, text: bytes.toString() }),
          reject,
        );
      });
      outgoing.end(body);
      return promise.finally(() => clearTimeout(timer));
    },
    [Symbol.dispose]() {
      closed.abort();
      agent.destroy();
    },
  };
}

function daemonProxyFor(url: URL): string | undefined {
  const variable = (name: string) => process.env[name] || process.env[name.toLowerCase()];
  return proxyFor(url, { http: variable("HTTP_PROXY"), https: variable("HTTPS_PROXY"), bypass: variable("NO_PROXY") });
}

async function tlsOptionsOf({ caPath, serverName, skipVerify }: HttpSettings): Promise<https.AgentOptions> {
  const ca = await readPem(caPath);
  return {
    secureContext: ca
      ? createSecureContext({ ca, allowPartialTrustChain: true })
      : await secureContextFor(skipVerify ? undefined : []),
    rejectUnauthorized: !skipVerify,
    ...(serverName && { servername: serverName }),
  };
}
