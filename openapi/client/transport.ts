import { request as plainRequest } from "node:http";
import { type RequestOptions, request as tlsRequest } from "node:https";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";

export type TlsOptions = Pick<RequestOptions, "ca" | "cert" | "key" | "servername">;

const WITHOUT_BODY = new Set([204, 304]);

function addressOf(host: string, tls?: TlsOptions): RequestOptions {
  if (host.startsWith("unix://")) return { socketPath: host.slice("unix://".length) };
  const url = URL.canParse(host) ? new URL(host) : undefined;
  if (url?.protocol !== "tcp:" || !url.hostname) {
    throw new Error(`the host must be unix:///path or tcp://name:port, not "${host}"`);
  }
  return { hostname: url.hostname.replace(/^\[|\]$/g, ""), port: url.port || (tls ? 2376 : 2375), ...tls };
}

/** A `fetch` for one engine. Node's own cannot reach a Unix socket, and gives up on a wait after five minutes. */
export function fetchFrom(host: string, tls?: TlsOptions): (request: Request) => Promise<Response> {
  const address = addressOf(host, tls);
  const send = tls && !address.socketPath ? tlsRequest : plainRequest;
  return ({ url, method, headers, body, signal }) =>
    new Promise((resolve, reject) => {
      const { pathname, search } = new URL(url);
      const options = { ...address, path: pathname + search, method, headers: Object.fromEntries(headers), signal };
      const outgoing = send(options, (incoming) => {
        const status = incoming.statusCode ?? 500;
        const isEmpty = WITHOUT_BODY.has(status) || method === "HEAD" || incoming.headers["content-length"] === "0";
        if (isEmpty) incoming.resume();
        const fields = Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, `${value}`]);
        resolve(new Response(isEmpty ? null : Readable.toWeb(incoming), { status, headers: fields }));
      });
      // A request may sit idle for as long as its container runs.
      outgoing.setTimeout(0).on("error", reject);
      if (body) pipeline(body, outgoing).catch(reject);
      else outgoing.end();
    });
}
