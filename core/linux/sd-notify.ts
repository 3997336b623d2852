import { closeSync } from "node:fs";
import { libcCall } from "./libc.ts";

const AF_UNIX = 1;
const DATAGRAM_NONBLOCK_CLOEXEC = 2 | 0x800 | 0x80000;

const socket = libcCall<[number, number, number]>("int socket(int, int, int)");
const sendto = libcCall<[number, Buffer, number, number, Buffer, number]>(
  "long sendto(int, const void *, size_t, int, const void *, unsigned int)",
);

/** Sends a state to systemd's notification socket, which takes Unix datagrams. Node has no API for those. */
export function sdNotify(socketPath: string, state: string): void {
  // A leading @ stands for the zero byte of an abstract name.
  const address = Buffer.from(`\0\0${socketPath.replace(/^@/, "\0")}`);
  address.writeUInt16LE(AF_UNIX);
  const message = Buffer.from(state);
  const descriptor = socket(AF_UNIX, DATAGRAM_NONBLOCK_CLOEXEC, 0);
  try {
    sendto(descriptor, message, message.length, 0, address, address.length);
  } finally {
    closeSync(descriptor);
  }
}
