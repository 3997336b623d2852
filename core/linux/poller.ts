import koffi from "koffi";

/** Waits on a descriptor that Node has no stream for, or whose bytes must not be read yet. */
export class Poller {
  readonly #handle: ReturnType<typeof koffi.node.poll>;
  readonly #events: { readable: boolean; writable: boolean };
  #waiter: (() => void) | undefined;

  constructor(fd: number, direction: "readable" | "writable") {
    this.#events = { readable: direction === "readable", writable: direction === "writable" };
    this.#handle = koffi.node.poll(fd, this.#events, this.wake);
    this.#handle.stop();
  }

  /** Resolves in a later turn of the event loop, once the descriptor is ready or hung up. One waiter at a time. */
  wait(): Promise<void> {
    this.#handle.start(this.#events, this.wake);
    return new Promise((resolve) => {
      this.#waiter = resolve;
    });
  }

  /** Ends the current wait early. */
  readonly wake = (): void => {
    if (!this.#waiter) return;
    this.#handle.stop();
    // koffi's callbacks run no microtasks afterwards, so a promise resolved here would sleep until some other event.
    setImmediate(this.#waiter);
    this.#waiter = undefined;
  };

  /** Must come before the descriptor is closed. */
  close(): void {
    this.wake();
    this.#handle.close();
  }
}
