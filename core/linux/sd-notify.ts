import { closeSync } from "node:fs";
import { libcCall } from "#core/lib/syscalls/libc";
import { AF_UNIX, openSocket } from "./sockets.ts";

const sendto = libcCall<[number, Buffer, number, number, Buffer, number]>(
  "long sendto(int, const void *, size_t, int, const void *, unsigned int)",
);

/** Sends a state to systemd's notification socket, which takes Unix datagrams. Node has no API for those. */
export function sdNotify(socketPath: string, state: string): void {
  // A leading @ stands for the zero byte of an abstract name.
  const address = Buffer.from(`\0\0${socketPath.replace(/^@/, "\0")}`);
  address.writeUInt16LE(AF_UNIX);
  const message = Buffer.from(state);
  const descriptor = openSocket(AF_UNIX, "udp");
  try {
    sendto(descriptor, message, message.length, 0, address, address.length);
  } finally {
    closeSync(descriptor);
  }
}
