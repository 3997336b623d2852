import type { Readable } from "node:stream";

// Over TCP, each DNS message comes after its length in two bytes.

export const framed = (message: Buffer): Buffer =>
  Buffer.concat([Buffer.of(message.length >> 8, message.length & 255), message]);

/** Throws at a message that is longer than `maxBytes`. */
export async function* messagesFrom(socket: Readable, maxBytes = 65_535): AsyncGenerator<Buffer> {
  // Chunks are joined only once they complete something, or a message sent byte by byte would be copied for each.
  let [chunks, length, needed]: [Buffer[], number, number] = [[], 0, 2];
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    chunks.push(chunk);
    length += chunk.length;
    if (length < needed) continue;
    let pending = Buffer.concat(chunks);
    for (;;) {
      needed = pending.length < 2 ? 2 : 2 + pending.readUInt16BE();
      if (needed > 2 + maxBytes) throw new Error(`a DNS message is longer than ${maxBytes} bytes`);
      if (pending.length < needed) break;
      yield pending.subarray(2, needed);
      pending = pending.subarray(needed);
    }
    [chunks, length] = [[pending], pending.length];
  }
}
