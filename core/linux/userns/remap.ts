import type { IdMap, Owner } from "#core/lib/archive";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { shiftOwners } from "#core/linux/mount-ids";
import { NetNamespace } from "#core/linux/net-namespace";
import { withHelperProcess } from "./helper-process.ts";

/**
 * The user namespace that all remapped containers share. Files on disk keep the owners that a container sees, and are
 * shifted by the mounts that show them. So images, layers and volumes are the same with and without a remap.
 */
export class Remap {
  readonly ids: IdMap;
  /** Where runtimes join the namespace. */
  readonly namespacePath: string;
  readonly #forMounts: number;

  /** `forMounts` is the descriptor of a namespace that maps the owners on disk. */
  constructor(ids: IdMap, namespacePath: string, forMounts: number) {
    this.ids = ids;
    this.namespacePath = namespacePath;
    this.#forMounts = forMounts;
  }

  /** The containers' root, as the host sees it. */
  get root(): Owner {
    return { uid: this.ids.uids[0]?.hostID ?? -1, gid: this.ids.gids[0]?.hostID ?? -1 };
  }

  /** Makes a detached mount show its files to containers as their own. False if its file system cannot. */
  shift(copy: Descriptor): Promise<boolean> {
    return shiftOwners(copy, this.#forMounts);
  }

  /** A container's capabilities count only in a network namespace that was made from within its user namespace. */
  newNetNamespace(): Promise<NetNamespace> {
    return withHelperProcess(["nsenter", `--user=${this.namespacePath}`, "unshare", "--net"], async (pid) =>
      NetNamespace.open(`/proc/${pid}/ns/net`),
    );
  }
}
