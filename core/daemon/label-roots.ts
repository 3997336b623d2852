import type { Logger } from "pino";
import { Tree } from "#core/lib/archive";
import { messageOf } from "#core/lib/errors";
import { readEngineLabels } from "#core/linux/selinux";

/** What is below these is mounted, or has a container's label. */
const DATA_TO_SKIP = ["rootfs", "mounts", "volumes", "containers"];
const STATE_TO_SKIP = ["shm"];

/**
 * A policy confines containerd and the runtimes to the folders that it knows as Docker's, so ours get the same labels.
 * New files inherit them.
 */
export async function labelRoots(dataRoot: string, execRoot: string, log: Logger): Promise<void> {
  const { data, state } = readEngineLabels();
  const labelRoot = async (root: string, label: string, skip: string[]) => {
    await using tree = await Tree.open(root);
    // Some policies confine them little, and containers run all the same.
    await tree.relabel("/", label, { skip, trustTop: true }).catch((error: unknown) => {
      log.warn(`cannot give ${root} the SELinux label ${label}: ${messageOf(error)}`);
    });
  };
  if (data) await labelRoot(dataRoot, data, DATA_TO_SKIP);
  if (state) await labelRoot(execRoot, state, STATE_TO_SKIP);
}
