import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { UnixDatagrams } from "#core/linux/unix-datagrams";

const CONNECT_TIMEOUT_MS = 10_000;
const CLOSE_TIMEOUT_MS = 5000;
/** Each datagram is a system call, so a batch of them is spread over several turns of the event loop. */
const DATAGRAMS_PER_TURN = 128;
/** A long tag can make a batch thousands of times as large as its output. */
const BYTES_PER_TURN = 256 * 1024;

/** A way to a log collector. */
export interface Transport<Message = Buffer> {
  send(messages: Iterable<Message>): Promise<void>;
  close(): void;
}

function datagrams(send: (message: Buffer) => Promise<void>, close: () => void): Transport {
  return {
    async send(messages) {
      let count = 0;
      for (const message of messages) {
        await send(message);
        if (++count % DATAGRAMS_PER_TURN === 0) await nextTurn();
      }
    },
    close,
  };
}

export function unixDatagramTransport(path: string): Transport {
  const socket = new UnixDatagrams(path);
  return datagrams(
    (message) => socket.send(message),
    () => socket.close(),
  );
}

export async function udpTransport(host: string, port: number): Promise<Transport> {
  const { address, family } = await lookup(host, { order: "ipv4first" });
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  // Not connected, so that a collector that is down for a moment causes no errors.
  await once(socket.bind(), "listening");
  const send = (message: Buffer) =>
    new Promise<void>((resolve, reject) => {
      socket.once("close", resolve).send(message, port, address, (error) => {
        socket.off("close", resolve);
        if (error) reject(error);
        else resolve();
      });
    });
  // A failed send reaches its callback, and nothing is received.
  socket.on("error", () => {});
  return datagrams(send, () => socket.close());
}

/** `ready` is the event that tells of the connection. */
export async function streamTransport(
  socket: Socket,
  ready: "connect" | "secureConnect",
): Promise<Transport<Uint8Array>> {
  const timer = setTimeout(() => socket.destroy(new Error("timed out connecting")), CONNECT_TIMEOUT_MS);
  await once(socket, ready).finally(() => clearTimeout(timer));
  // Reading is how a collector's hang-up is noticed. Failures reach the next write.
  socket.on("error", () => {}).resume();
  const write = (messages: Uint8Array[]) =>
    new Promise<void>((resolve, reject) => {
      socket.write(Buffer.concat(messages), (error) => (error ? reject(error) : resolve()));
    });
  return {
    async send(messages) {
      let [piece, bytes] = [[] as Uint8Array[], 0];
      for (const message of messages) {
        piece.push(message);
        bytes += message.length;
        if (bytes < BYTES_PER_TURN) continue;
        await write(piece);
        await nextTurn();
        [piece, bytes] = [[], 0];
      }
      await write(piece);
    },
    close() {
      if (socket.writableLength > 0) socket.destroy();
      else socket.end().setTimeout(CLOSE_TIMEOUT_MS, () => socket.destroy());
    },
  };
}
