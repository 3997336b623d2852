import { closeSync, readSync } from "node:fs";
import { onTestFinished } from "vitest";
import { libcCall } from "#core/lib/syscalls/libc";

const NONBLOCKING_DATAGRAMS = 2 | 0x800 | 0x80000;

/** Listens on a Unix datagram socket, as syslog and journald do. Each call of the result gives all that came so far. */
export function receiveDatagrams(path) {
  const fd = libcCall("int socket(int, int, int)")(1, NONBLOCKING_DATAGRAMS, 0);
  const address = Buffer.from(`\x01\0${path}\0`);
  libcCall("int bind(int, void *, unsigned int)")(fd, address, address.length);
  onTestFinished(() => closeSync(fd));
  const [received, room] = [[], Buffer.alloc(1 << 16)];
  return () => {
    try {
      for (;;) received.push(Buffer.from(room.subarray(0, readSync(fd, room))));
    } catch (error) {
      if (error.code !== "EAGAIN") throw error;
    }
    return received;
  };
}
