import { posix } from "node:path";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { descriptorLocations, type Location, locate, runInShare } from "#core/lib/fs";
import { errnoError, libcCall, libcCallAsync } from "./libc.ts";

export const O_PATH = 0x200000;
export const O_CLOEXEC = 0x80000;

export const RESOLVE = { NO_XDEV: 0x01, NO_MAGICLINKS: 0x02, BENEATH: 0x08, IN_ROOT: 0x10 } as const;

/** The same number on every architecture. */
const SYS_OPENAT2 = 437;
const EINVAL = 22;
/** The kernel gives up on a `..` when anything on the host is renamed or mounted meanwhile, and asks for another try. */
const ATTEMPTS = 64;

const OPENAT2 = "long syscall(long, int, const void *, const void *, size_t)";
type Openat2 = [call: number, folder: number, path: Uint8Array, how: Uint8Array, size: number];
const openat2Now = libcCall<Openat2>(OPENAT2, "open");
const openat2Later = libcCallAsync<Openat2>(OPENAT2, "open");
const closeNow = libcCall<[number]>("int close(int)");
const closeLater = libcCallAsync<[number]>("int close(int)");
export const fcntl = libcCall<[number, number, number]>("int fcntl(int, int, int)");

/** A path as C reads it. One with a zero byte is refused, since C would stop there. */
export function cString(path: string | Buffer): Buffer {
  const bytes = typeof path === "string" ? Buffer.from(`${path}\0`) : Buffer.concat([path, Buffer.alloc(1)]);
  if (bytes.indexOf(0) < bytes.length - 1) throw errnoError("path", EINVAL);
  return bytes;
}

/** Few combinations occur, and a new buffer costs as much as the call. */
const openHows = new Map<number, Buffer>();

function argumentsOf(folder: number, path: string | Buffer, flags: number, resolve: number, mode = 0): Openat2 {
  const key = (flags * 0x100 + resolve) * 0x1000 + mode;
  let how = openHows.get(key);
  if (!how) {
    how = Buffer.alloc(24);
    how.writeUInt32LE(flags | O_CLOEXEC, 0);
    how.writeUInt32LE(mode, 8);
    how.writeUInt32LE(resolve | RESOLVE.NO_MAGICLINKS, 16);
    openHows.set(key, how);
  }
  return [SYS_OPENAT2, folder, cString(path), how, how.length];
}

const pathOf = (fd: number) => `/proc/self/fd/${fd}`;

/** An open file that is closed once, however often it is disposed of. */
export class Descriptor implements Disposable, AsyncDisposable {
  /** Passed as `folder` for an absolute path. */
  static readonly NONE = -100;
  readonly fd: number;
  #closed = false;

  /** `location` is what calls through it wait on. A worker thread needs none. */
  constructor(fd: number, location?: Location) {
    this.fd = fd;
    if (location) descriptorLocations.set(fd, location);
  }

  /** Opens `path` from `folder` under the limits of `resolve`, which the kernel keeps also while paths change. */
  static async open(folder: number, path: string | Buffer, flags = O_PATH, resolve = 0): Promise<Descriptor> {
    const args = argumentsOf(folder, path, flags, resolve);
    const location = await locate(
      folder === Descriptor.NONE ? path : posix.join(pathOf(folder), posix.resolve("/", `${path}`)),
    );
    const opening = async () => new Descriptor(await openat2Later(...args), location);
    for (let attempt = 1; ; attempt++) {
      try {
        return await runInShare(location, opening, { undo: (late) => late[Symbol.asyncDispose]() });
      } catch (error) {
        if (!hasCode(error, "EAGAIN") || attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** `mode` is for a file that `flags` create. */
  static openSync(folder: number, path: string | Buffer, flags = O_PATH, resolve = 0, mode = 0): Descriptor {
    for (let attempt = 1; ; attempt++) {
      try {
        return new Descriptor(openat2Now(...argumentsOf(folder, path, flags, resolve, mode)));
      } catch (error) {
        if (!hasCode(error, "EAGAIN") || attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** Names this very file for calls that take a path, whatever has become of the path that it was opened by. */
  get path(): string {
    return pathOf(this.fd);
  }

  [Symbol.dispose](): void {
    if (this.#closed) return;
    this.#closed = true;
    descriptorLocations.delete(this.fd);
    closeNow(this.fd);
  }

  /** For the main thread: closing the last reference to a detached mount waits for the disk. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const location = await locate(this.path);
    descriptorLocations.delete(this.fd);
    // It is closed once its storage answers, and the caller has no use for that moment.
    await runInShare(location, () => closeLater(this.fd), { mustRun: true }).catch(ignoreCodes("ETIMEDOUT"));
  }
}
