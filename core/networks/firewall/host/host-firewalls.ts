import { readFileSync } from "node:fs";
import type { Logger } from "pino";
import { KeyedMutex, settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { Netlink } from "#core/linux/netlink";
import { listForwardHooks } from "#core/linux/nftables";
import { TABLE } from "../ruleset.ts";
import type { Bridges, FoundFirewalls, UpdateResult } from "./update.ts";

/** Firewalls load their rules in many steps. This also keeps one that fights back from keeping the daemon busy. */
const CHANGE_DELAY_MS = 250;
/** The kernel tells nobody of changes to its older tables. */
const LEGACY_POLL_MS = 5000;
/** How long a request waits for a firewall that does not answer. */
const WAIT_TIMEOUT_MS = 10_000;
const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [500, 60_000];
/** A firewall that is just restarting is no reason to warn. */
const QUIET_FAILURES = 2;

/** Asking the old tools would load their kernel modules, so they are asked only when those are in use. */
const legacyFamilies = () =>
  (["ip", "ip6"] as const).filter((family) => {
    try {
      return readFileSync(`/proc/net/${family}_tables_names`, "utf8").includes("filter");
    } catch {
      // The module is not loaded.
      return false;
    }
  });

/**
 * Keeps firewalld, ufw and other firewalls of the host from dropping our bridges' traffic, which our own table
 * filters. A packet must pass every table, so no rule of ours could do that from outside theirs.
 */
export class HostFirewalls {
  readonly #firewalldRecord: string;
  readonly #log: Logger;
  readonly #bridges = new Map<string, "own" | "user">();
  readonly #updates = new KeyedMutex();
  #netlink: Netlink | undefined;
  #state: "new" | "watching" | "withdrawn" | "stopped" = "new";
  #nextUpdate: Promise<void> | undefined;
  #lastUpdate: Promise<void> | undefined;
  #changeTimer: NodeJS.Timeout | undefined;
  #retryTimer: NodeJS.Timeout | undefined;
  #pollTimer: NodeJS.Timeout | undefined;
  #failures = 0;
  #warnings = new Set<string>();

  constructor(execRoot: string, log: Logger) {
    this.#firewalldRecord = `${execRoot}/firewalld-interfaces`;
    this.#log = log;
  }

  /** Only once our own table is in force. */
  start(): void {
    this.#state = "watching";
    this.#pollTimer = setInterval(() => legacyFamilies().length > 0 && this.changed(), LEGACY_POLL_MS).unref();
    void this.#update();
  }

  /** Without `madeBy`, the bridge is no longer ours. Never fails. */
  async setBridge(name: string, madeBy?: "own" | "user"): Promise<void> {
    if (madeBy) this.#bridges.set(name, madeBy);
    else this.#bridges.delete(name);
    if (this.#state === "watching") await settlesWithin(this.#update(), WAIT_TIMEOUT_MS);
  }

  /** Another firewall may have changed its rules. */
  changed(): void {
    if (this.#state !== "watching") return;
    this.#changeTimer ??= setTimeout(() => void this.#update(), CHANGE_DELAY_MS).unref();
  }

  /** Resolves once the changes that are known have been dealt with, so that a container's first packet passes. */
  async settled(): Promise<void> {
    const update = this.#changeTimer ? this.#update() : this.#lastUpdate;
    if (update) await settlesWithin(update, WAIT_TIMEOUT_MS);
  }

  /** What has been added stays, for containers that go on running. */
  stop(): void {
    this.#state = "stopped";
    for (const timer of [this.#changeTimer, this.#retryTimer, this.#pollTimer]) clearTimeout(timer);
    this.#changeTimer = undefined;
  }

  /** Stops, and takes back what this daemon or an earlier one has added. */
  async withdraw(): Promise<void> {
    this.stop();
    this.#state = "withdrawn";
    await settlesWithin(this.#update(), WAIT_TIMEOUT_MS);
  }

  #update(): Promise<void> {
    if (this.#nextUpdate) return this.#nextUpdate;
    const update = this.#updates.run("all", async () => {
      for (const timer of [this.#changeTimer, this.#retryTimer]) clearTimeout(timer);
      this.#nextUpdate = this.#changeTimer = undefined;
      this.#report(await this.#apply().catch((error: unknown) => ({ failures: [messageOf(error)], advice: [] })));
      if (this.#lastUpdate === update) this.#lastUpdate = undefined;
    });
    this.#nextUpdate = this.#lastUpdate = update;
    return update;
  }

  async #apply(): Promise<UpdateResult> {
    this.#netlink ??= new Netlink("netfilter");
    const hooks = (await listForwardHooks(this.#netlink)).filter(({ table }) => table !== TABLE.name);
    const found: FoundFirewalls = { hooks, legacyFamilies: legacyFamilies() };
    if (hooks.length + found.legacyFamilies.length === 0) return { failures: [], advice: [] };
    const { updateFirewalls } = await import("./update.ts");
    const madeBy = (maker: string) => [...this.#bridges.keys()].filter((name) => this.#bridges.get(name) === maker);
    const bridges: Bridges = { own: madeBy("own"), users: madeBy("user") };
    return updateFirewalls(found, this.#state === "withdrawn" ? undefined : bridges, this.#firewalldRecord);
  }

  #report({ failures, advice }: UpdateResult): void {
    this.#failures = failures.length > 0 ? this.#failures + 1 : 0;
    const retries = this.#failures > 0 && this.#state === "watching";
    if (retries) {
      const delay = Math.min(FIRST_RETRY_MS * 2 ** (this.#failures - 1), LONGEST_RETRY_MS);
      this.#retryTimer = setTimeout(() => void this.#update(), delay).unref();
    }
    const lasting = retries && this.#failures <= QUIET_FAILURES ? [] : failures;
    const warnings = new Set([...advice, ...lasting.map((failure) => `cannot update the host's firewall: ${failure}`)]);
    for (const warning of warnings) if (!this.#warnings.has(warning)) this.#log.warn(warning);
    this.#warnings = warnings;
  }
}
