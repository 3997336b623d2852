/** One connection's place within a limit. */
export interface Slot {
  /** An idle connection loses nothing by being closed, so it is the first to go. Each call counts as activity. */
  setIdle(idle: boolean): void;
  /** May be called more than once. */
  release(): void;
}

interface Entry extends Slot {
  evict(): void;
}

interface Source {
  busy: Set<Entry>;
  /** The least recently active come first. */
  idle: Set<Entry>;
}

const sizeOf = (source: Source | undefined) => (source ? source.busy.size + source.idle.size : 0);
const first = (entries: Set<Entry> | undefined) => entries?.values().next().value;

/**
 * Bounds connections, and shares them fairly. A source may use whatever is free; once nothing is, it can only take from
 * a source that has more. So a burst is served, and a flood hurts only its sender.
 */
export class ConnectionLimit {
  readonly capacity: number;
  readonly #sources = new Map<unknown, Source>();
  readonly #idle = new Set<Entry>();
  #size = 0;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  /** Gives a busy slot, or nothing to refuse the connection. `close` is called if the slot goes to another. */
  admit(sourceKey: unknown, close: () => void): Slot | undefined {
    if (this.#size >= this.capacity) {
      const victim = this.#victimFor(this.#sources.get(sourceKey));
      if (!victim) return undefined;
      victim.release();
      victim.evict();
    }
    const source = this.#sources.get(sourceKey) ?? { busy: new Set(), idle: new Set() };
    const unlist = () => source.busy.delete(entry) || (this.#idle.delete(entry) && source.idle.delete(entry));
    const entry: Entry = {
      evict: close,
      setIdle: (idle) => {
        if (!unlist()) return;
        for (const entries of idle ? [source.idle, this.#idle] : [source.busy]) entries.add(entry);
      },
      release: () => {
        if (!unlist()) return;
        this.#size--;
        if (sizeOf(source) === 0) this.#sources.delete(sourceKey);
      },
    };
    this.#sources.set(sourceKey, source);
    source.busy.add(entry);
    this.#size++;
    return entry;
  }

  #victimFor(asker: Source | undefined): Entry | undefined {
    let largest: Source | undefined;
    for (const source of this.#sources.values()) if (sizeOf(source) > sizeOf(largest)) largest = source;
    // With a lead of one, the two would only take turns at closing each other's connections.
    if (sizeOf(largest) > sizeOf(asker) + 1) return first(largest?.idle) ?? first(this.#idle) ?? first(largest?.busy);
    return first(asker ? asker.idle : this.#idle);
  }
}
