import type { OutputStream } from "./contract.ts";

export const FRAME_HEADER_BYTES = 8;
export const STREAM_NUMBERS = { stdout: 1, stderr: 2 } as const;

/** One frame of the API's multiplexed stream: the stream's number, three zeros, a big-endian length, the bytes. */
export function frame(stream: OutputStream, payload: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  framed.writeUInt32LE(STREAM_NUMBERS[stream], 0);
  framed.writeUInt32BE(payload.length, 4);
  framed.set(payload, FRAME_HEADER_BYTES);
  return framed;
}
