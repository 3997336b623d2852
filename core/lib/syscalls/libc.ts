import { getSystemErrorMessage, getSystemErrorName } from "node:util";
import koffi from "koffi";

const libc = koffi.load("libc.so.6");
const EINTR = 4;
/** These have taken effect by the time that they are interrupted. */
const NOT_REPEATABLE = ["close", "connect"];

type Argument = string | number | bigint | Uint8Array | Int32Array | null;

/** An error with Node's usual `code`, so that `hasCode` works on it. */
export function errnoError(call: string, errno: number): NodeJS.ErrnoException {
  const error = new Error(`${call}: ${getSystemErrorMessage(-errno)}`);
  return Object.assign(error, { code: getSystemErrorName(-errno), errno: -errno, syscall: call });
}

const nameIn = (prototype: string) => /(\w+)\s*\(/.exec(prototype)?.[1] ?? prototype;

/** Binds a libc function that returns -1 on failure, and throws for it. It runs on the calling thread. */
export function libcCall<Args extends Argument[]>(prototype: string, name = nameIn(prototype)) {
  let bound: ((...args: Args) => number | bigint) | undefined;
  return (...args: Args): number => {
    bound ??= libc.func(prototype);
    for (;;) {
      const result = Number(bound(...args));
      if (result !== -1) return result;
      const errno = koffi.errno();
      // Any child's exit is a signal, and can interrupt even a `poll` that does not wait.
      if (errno !== EINTR || NOT_REPEATABLE.includes(name)) throw errnoError(name, errno);
    }
  };
}

/** As `libcCall`, but on the thread pool: for calls that wait for the kernel or the disk. */
export function libcCallAsync<Args extends Argument[]>(prototype: string, name = nameIn(prototype)) {
  let bound: ReturnType<typeof libc.func> | undefined;
  return (...args: Args): Promise<number> =>
    new Promise((resolve, reject) => {
      bound ??= libc.func(prototype);
      bound.async(...args, (failure: unknown, result: number | bigint) => {
        if (failure) reject(failure);
        else if (Number(result) === -1) reject(errnoError(name, koffi.errno()));
        else resolve(Number(result));
      });
    });
}
