import { join } from "node:path";
import { joinedContainer } from "#core/api/namespace-modes";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { mkdir, readdir, realpath, rm, symlink } from "#core/lib/fs";
import { MS, mount, unmount } from "#core/linux/mount";
import { contextOption } from "#core/linux/selinux";
import type { OciMount } from "#core/mounts";
import type { LaunchRequest } from "./contract.ts";
import { bindMount, privateShm } from "./system-mounts.ts";

/**
 * Gives containers their /dev/shm. One whose IPC others may join has an entry in the folder: its own tmpfs, or a link to
 * the one that it uses.
 */
export class SharedMemory {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  async mountsFor(
    { id, hostConfig: { IpcMode, ShmSize }, mounts }: LaunchRequest,
    label: string | undefined,
  ): Promise<OciMount[]> {
    if (IpcMode === "none") return [];
    if (IpcMode === "private") return [privateShm(ShmSize)];
    const entry = join(this.#folder, id);
    await mkdir(this.#folder, { recursive: true, mode: 0o711 });
    await this.release(id);
    const given = mounts.find(({ destination, type }) => destination === "/dev/shm" && type === "bind")?.source;
    const existing = (await this.#joined(IpcMode)) ?? given;
    if (existing) {
      await symlink(existing, entry);
    } else {
      await mkdir(entry);
      const options = ["mode=1777", `size=${ShmSize}`, ...(label ? [contextOption(label)] : [])];
      await mount("shm", entry, "tmpfs", MS.NOSUID | MS.NODEV | MS.NOEXEC, options.join(","));
    }
    const queues = IpcMode === "host" ? await realpath("/dev/mqueue").catch(ignoreCodes("ENOENT")) : undefined;
    return [bindMount("/dev/shm", existing ?? entry), ...(queues ? [bindMount("/dev/mqueue", queues)] : [])];
  }

  async release(id: string): Promise<void> {
    const entry = join(this.#folder, id);
    await unmount(entry);
    await rm(entry, { recursive: true, force: true });
  }

  async holders(): Promise<string[]> {
    return (await readdir(this.#folder).catch(ignoreCodes("ENOENT"))) ?? [];
  }

  async #joined(mode: string): Promise<string | undefined> {
    if (mode === "host") return "/dev/shm";
    const donor = joinedContainer(mode);
    if (!donor) return undefined;
    const source = await realpath(join(this.#folder, donor)).catch(ignoreCodes("ENOENT"));
    if (source) return source;
    throw invalid(
      `failed to join IPC namespace: container ${donor}: non-shareable IPC (hint: use IpcMode:shareable for the donor container)`,
    );
  }
}
