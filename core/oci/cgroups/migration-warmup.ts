import { open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Cgroup, type CgroupLayout, cgroupPathsOf } from "./layout.ts";

/** Shorter than a grace period. */
const TOUCH_EVERY_MS = 4;
/** About as long as a runtime takes to come to its move. */
const READY_FOR_MS = { start: 100, exec: 25 };

/**
 * Moving a process into a cgroup takes a kernel lock whose first taker waits for an RCU grace period, 10 ms or more. Those
 * who follow within the next period do not wait. So the daemon does the waiting while the shim and the runtime start up,
 * by moving itself to the cgroup that it is already in.
 */
export class CgroupMigrationWarmup {
  readonly #layout: CgroupLayout;
  #readyUntil = 0;
  #busy = false;

  constructor(layout: CgroupLayout) {
    this.#layout = layout;
  }

  /** Call shortly before a runtime moves a process. A failure only costs the time that this would have saved. */
  readyFor(purpose: keyof typeof READY_FOR_MS): void {
    this.#readyUntil = Math.max(this.#readyUntil, performance.now() + READY_FOR_MS[purpose]);
    if (this.#busy) return;
    this.#busy = true;
    void this.#touch()
      .catch(() => {})
      .finally(() => {
        this.#busy = false;
      });
  }

  async #touch(): Promise<void> {
    const path = cgroupPathsOf("self").get(this.#layout.version === 2 ? "" : "devices");
    const folder = path && new Cgroup(this.#layout, path).folderFor("devices");
    if (!folder) return;
    await using members = await open(`${folder}/cgroup.procs`, "r+");
    while (performance.now() < this.#readyUntil) {
      await members.write(`${process.pid}`);
      await sleep(TOUCH_EVERY_MS);
    }
  }
}
