import type { Logger } from "pino";
import { deleteLinkGroup, findLink, setLink } from "#core/linux/links";
import { Netlink } from "#core/linux/netlink";

/** The interface group that marks what is to be deleted. The mark outlives a crash, so the next start-up finishes. */
const DISCARDED = 0x64617669;

/** The host's interfaces. Deleting one makes the kernel wait for tens of milliseconds, so that is done in bulk. */
export class HostLinks {
  readonly netlink = new Netlink("route");
  /** A socket of its own, so that nothing queues behind a deletion. */
  readonly #deletionNetlink = new Netlink("route");
  readonly #log: Logger;
  #sweeping: Promise<void> = Promise.resolve();
  #sweepIsQueued = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  /**
   * Resolves when the kernel's one lock for all interfaces has been free. Deleting bridges holds it for hundreds of
   * milliseconds, which a call that must run on the event loop should sit out here.
   */
  async unlocked(): Promise<void> {
    await findLink(this.netlink, "lo");
  }

  /** Takes an interface down at once, and deletes it soon. */
  async discard(name: string): Promise<void> {
    await this.netlink.request({ ...setLink(name, { up: false, group: DISCARDED }), tolerate: ["ENODEV"] });
    void this.sweep();
  }

  /** Resolves once everything that was discarded before the call is gone. At most one sweep waits behind another. */
  sweep(): Promise<void> {
    if (this.#sweepIsQueued) return this.#sweeping;
    this.#sweepIsQueued = true;
    this.#sweeping = this.#sweeping.then(async () => {
      this.#sweepIsQueued = false;
      await this.#deletionNetlink
        .request(deleteLinkGroup(DISCARDED))
        .catch((error) => this.#log.warn({ err: error }, "cannot delete unused interfaces"));
    });
    return this.#sweeping;
  }

  /** Resolves once the sweeps that have been asked for are over. */
  swept(): Promise<void> {
    return this.#sweeping;
  }
}
