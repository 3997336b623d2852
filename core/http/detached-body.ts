import type { IncomingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import { invalid, tooLarge } from "#core/lib/errors";

/** The routes that take a connection over have a few settings at most. */
const MAX_BODY_BYTES = 64 * 1024;
const MAX_CHUNK_HEADER_BYTES = 256;

/** Counts a request's body off a socket that has left the HTTP parser. What follows it stays there, as stdin. */
export async function readDetachedBody(socket: Duplex, headers: IncomingHttpHeaders): Promise<Buffer> {
  if (headers.expect?.toLowerCase() === "100-continue") socket.write("HTTP/1.1 100 Continue\r\n\r\n");
  if (!headers["transfer-encoding"]) return take(socket, withinLimit(Number(headers["content-length"] ?? 0)));

  const chunks: Buffer[] = [];
  for (let total = 0; ; ) {
    const size = Number.parseInt(await takeLine(socket), 16);
    if (!(size >= 0)) throw invalid("malformed chunk in the request body");
    total = withinLimit(total + size);
    chunks.push(await take(socket, size));
    await takeLine(socket);
    if (size === 0) return Buffer.concat(chunks);
  }
}

function withinLimit(size: number): number {
  if (size > MAX_BODY_BYTES) throw tooLarge(`request body is larger than the limit of ${MAX_BODY_BYTES} bytes`);
  return size;
}

async function take(socket: Duplex, size: number): Promise<Buffer> {
  if (size === 0) return Buffer.alloc(0);
  for (;;) {
    const bytes: Buffer | null = socket.read(size);
    if (bytes?.length === size) return bytes;
    if (bytes || socket.readableEnded || socket.destroyed) throw invalid("the request body was cut short");
    await new Promise<void>((resolve) => {
      const wake = () => {
        socket.off("readable", wake).off("end", wake).off("close", wake);
        // A listener added while bytes are buffered fires at once, and must not starve the read that completes them.
        setImmediate(resolve);
      };
      socket.on("readable", wake).on("end", wake).on("close", wake);
    });
  }
}

async function takeLine(socket: Duplex): Promise<string> {
  let line = "";
  while (!line.endsWith("\n")) {
    if (line.length > MAX_CHUNK_HEADER_BYTES) throw invalid("malformed chunk in the request body");
    line += (await take(socket, 1)).toString("latin1");
  }
  return line;
}
