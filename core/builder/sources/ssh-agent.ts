import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import type { Duplex } from "node:stream";

const MAX_CONNECTIONS = 128;

/** Makes a socket at `path` that leads to an agent of the client's, until the result is disposed of. */
export async function serveSshAgent(path: string, forward: (socket: Duplex) => Promise<void>): Promise<Disposable> {
  const server = createServer({ allowHalfOpen: true }, (socket: Socket) => {
    const close = () => socket.destroy();
    forward(socket.on("error", close)).then(() => socket.end(), close);
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(path), "listening");
  return { [Symbol.dispose]: () => void server.close() };
}
