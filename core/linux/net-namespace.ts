import { closeSync, openSync, writeFileSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { libcCall } from "#core/lib/syscalls/libc";
import { MS, mount, unmount } from "./mount.ts";
import { Netlink } from "./netlink.ts";

const CLONE_NEWNET = 0x40000000;
const CURRENT = "/proc/thread-self/ns/net";

const unshare = libcCall<[number]>("int unshare(int)");
const setns = libcCall<[number, number]>("int setns(int, int)");

let hostFd: number | undefined;

/** Threads inherit the namespace of the one that starts them, so `work` must neither await nor start anything. */
function inOtherNamespace<Result>(leave: () => void, work: () => Result): Result {
  hostFd ??= openSync(CURRENT, "r");
  leave();
  try {
    return work();
  } finally {
    setns(hostFd, CLONE_NEWNET);
  }
}

/** Writes a setting below /proc/sys/net for the calling thread's namespace. Gives false if the kernel lacks it. */
export function setNetSysctl(path: string, value: string | number): boolean {
  try {
    writeFileSync(`/proc/sys/net/${path}`, `${value}`, { flag: "r+" });
    return true;
  } catch (error) {
    return ignoreCodes("ENOENT")(error) ?? false;
  }
}

/** A network namespace that is held open. */
export class NetNamespace {
  readonly fd: number;
  /** For its interfaces, addresses and routes. */
  readonly netlink: Netlink;
  #closed = false;

  /** Takes hold of the calling thread's namespace. */
  private constructor() {
    this.fd = openSync(CURRENT, "r");
    try {
      this.netlink = new Netlink("route");
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  /** A new one, which vanishes with this process unless it is pinned or joined. */
  static create(): NetNamespace {
    return inOtherNamespace(
      () => unshare(CLONE_NEWNET),
      () => new NetNamespace(),
    );
  }

  static open(path: string): NetNamespace {
    const fd = openSync(path, "r");
    try {
      return inOtherNamespace(
        () => setns(fd, CLONE_NEWNET),
        () => new NetNamespace(),
      );
    } finally {
      closeSync(fd);
    }
  }

  static async unpin(path: string): Promise<void> {
    await unmount(path);
    // This also ends the copies of the mount that other mount namespaces hold.
    await rm(path, { force: true });
  }

  /** Runs synchronous `work` inside. Sockets that it opens stay there. */
  enter<Result>(work: () => Result): Result {
    if (this.#closed) throw new Error("the network namespace is closed");
    return inOtherNamespace(() => setns(this.fd, CLONE_NEWNET), work);
  }

  /** Keeps it alive at `path`, where runtimes can join it. */
  async pin(path: string): Promise<void> {
    writeFileSync(path, "");
    await mount(`/proc/self/fd/${this.fd}`, path, "none", MS.BIND, "");
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    await this.netlink.close();
    closeSync(this.fd);
  }
}
