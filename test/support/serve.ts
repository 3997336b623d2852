import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";

/** Serves `handle`, by default on this host's loopback, and gives the server with its `host` as `host:port`. */
export async function serve(handle, { address = "127.0.0.1", tls = undefined } = {}) {
  const server = (tls ? createTlsServer(tls, handle) : createServer(handle)).listen(0, address).unref();
  await once(server, "listening");
  return Object.assign(server, { host: `${address}:${server.address().port}` });
}
