/**
 * Descriptors that outlive the daemon, and what the standby process needs to know to serve them.
 *
 * After an upgrade the standby and the next daemon are of a later release than the daemon that held the entry, so kinds,
 * keys and descriptions are a released format.
 */
export interface HeldEntry<Description = unknown> {
  /** Chooses the standby's handler. */
  readonly kind: string;
  /** Unique within the kind. */
  readonly key: string;
  /** At most 253. */
  readonly descriptors: readonly number[];
  /** Less than 64 KiB as JSON. What is large or changes often belongs in a file in the exec root. */
  readonly description: Description;
}

/** The daemon's side. Containers run well enough without a standby, so its failures are logged and never thrown. */
export interface DescriptorStore {
  /** Adds entries, or replaces those of the same kind and key. The descriptors stay the caller's. */
  hold(...entries: HeldEntry[]): void;
  /**
   * Must come before the descriptors are closed, or a port would stay bound. It takes time in proportion to all that is
   * held, so release many keys in one call. What is still held when the daemon ends is served by the standby.
   */
  release(kind: string, ...keys: string[]): void;
  /**
   * During start-up: the very descriptors that the daemon before held under this key, or nothing. They become the
   * caller's and stay held. The earlier standby serves them too until start-up is over; then what nobody took is closed.
   */
  take(kind: string, key: string): HeldEntry | undefined;
}

/**
 * Serves every entry of one kind in the standby process, and owns their descriptors. The next daemon, or for a moment
 * another standby, may be serving the same ones. When `stop` aborts it closes them before it returns to the event loop,
 * finishes the connections that it has accepted, and resolves; the process then exits.
 */
export type StandbyHandler = (entries: readonly HeldEntry[], stop: AbortSignal) => Promise<void>;
