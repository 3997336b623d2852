import { closeSync, constants, openSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { Descriptor } from "#core/lib/syscalls/descriptors";
import { libcCall } from "#core/lib/syscalls/libc";

/** For a writer that has found the FIFO by its name, and is about to open it. */
const LATE_WRITER_MS = 5000;

const mkfifo = libcCall<[string, number]>("int mkfifo(const char *, unsigned int)");

export function makeFifo(path: string): void {
  mkfifo(path, 0o600);
}

// FIFOs are wrapped in sockets, since `fs` streams would park a pool thread on each.

/** The stream ends when the last writer closes, but not before a first one has come. */
export function readFifo(path: string): Socket {
  return new Socket({ fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK), readable: true, writable: false });
}

/** Opened for reading too, so that writes wait for a reader that comes later instead of failing. */
export function writeFifo(path: string): Socket {
  return new Socket({ fd: openSync(path, constants.O_RDWR | constants.O_NONBLOCK), readable: false, writable: true });
}

/** The writing end of a FIFO that is being read. Node makes it blocking in a child that gets it as a standard stream. */
export const openFifoForChild = (path: string): Descriptor =>
  new Descriptor(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));

/** Removes a FIFO whose reader has died. A writer that is waiting for a reader is let through, or it would wait on. */
export function discardFifo(path: string): void {
  const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  rmSync(path);
  setTimeout(closeSync, LATE_WRITER_MS, reader).unref();
}
