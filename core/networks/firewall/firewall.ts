import { existsSync, rmSync, writeFileSync } from "node:fs";
import type { Logger } from "pino";
import { KeyedMutex } from "#core/lib/concurrency";
import { messageOf, withContext } from "#core/lib/errors";
import type { Netlink } from "#core/linux/netlink";
import {
  addElements,
  commit,
  deleteChain,
  deleteElements,
  type Element,
  emptySet,
  enableTable,
  listChains,
} from "#core/linux/nftables";
import { NftablesMonitor, openUnmonitoredNetlink } from "#core/linux/nftables-monitor";
import type { NetworkingConfig } from "../config.ts";
import { HostFirewalls } from "./host/host-firewalls.ts";
import { isOwnChain, rulesetScript, SETS, TABLE } from "./ruleset.ts";
import { runTool } from "./run-tool.ts";

/** The least time between restores, so that a program that fights back cannot keep the daemon busy. */
const RESTORE_INTERVAL_MS = 500;

type Elements = Map<string, Element>;

const identityOf = ({ set, key, value = [] }: Element) =>
  `${set} ${Buffer.concat([...key, ...value]).toString("latin1")}`;

/**
 * Keeps the nftables table equal to what its owners (networks, sandboxes) want in it. Until `activate`, changes are
 * only collected, and what the last daemon left stays in force.
 */
export class Firewall {
  readonly enabled: boolean;
  readonly others: HostFirewalls;
  readonly #script: string;
  /** A file that marks the table as this daemon's own. */
  readonly #markerFile: string;
  readonly #log: Logger;
  readonly #wanted = new Map<string, Elements>();
  /** What the kernel has, for the owners whose elements have changed since. */
  #applied = new Map<string, Elements>();
  /** Kept open: closing a socket waits for the kernel to free what was deleted through it. */
  #netlink: Netlink | undefined;
  #rulesLoaded: Promise<unknown> | undefined;
  readonly #monitor: NftablesMonitor | undefined;
  #restoreTimer: NodeJS.Timeout | undefined;
  #lastRestore = -Infinity;
  #awaitingActivation: (() => void)[] | undefined = [];
  #inSync = false;
  readonly #updates = new KeyedMutex();
  #nextUpdate: Promise<void> | undefined;

  constructor(config: NetworkingConfig, log: Logger) {
    const { firewall: enabled, execRoot } = config;
    this.#markerFile = `${execRoot}/firewall`;
    this.enabled = enabled;
    this.others = new HostFirewalls(execRoot, log);
    this.#script = rulesetScript(config);
    this.#log = log;
    if (!enabled) return;
    this.#monitor = new NftablesMonitor(TABLE);
    // Begun now, so that it runs beside the rest of the start-up. `activate` tries again after a failure.
    this.#rulesLoaded = runTool("nft", [this.#script]);
    this.#rulesLoaded.catch(() => {});
  }

  async activate(): Promise<void> {
    if (this.enabled) {
      writeFileSync(this.#markerFile, "");
      this.#netlink = openUnmonitoredNetlink();
      await this.#update();
      this.others.start();
      this.#monitor
        ?.watch(
          () => this.#restoreSoon(),
          () => this.others.changed(),
        )
        .catch((error: unknown) => this.#log.error({ err: error }, "cannot watch the firewall table"));
    } else await this.#removeTable();
    for (const action of this.#awaitingActivation ?? []) action();
    this.#awaitingActivation = undefined;
  }

  /** For what is safe only with the rules in force. After `activate` it runs at once. */
  onceActive(action: () => void): void {
    if (this.#awaitingActivation) this.#awaitingActivation.push(action);
    else action();
  }

  /** Replaces the elements of one owner. Changes that are asked for together reach the kernel together. */
  async set(owner: string, elements: readonly Element[]): Promise<void> {
    const previous = this.#wanted.get(owner);
    if (!this.enabled || (!previous && elements.length === 0)) return;
    if (!this.#applied.has(owner)) this.#applied.set(owner, previous ?? new Map());
    if (elements.length === 0) this.#wanted.delete(owner);
    else this.#wanted.set(owner, new Map(elements.map((element) => [identityOf(element), element])));
    if (this.#netlink) await this.#update();
  }

  /** The table stays. What other firewalls were given stays only if it is `stillNeeded`. */
  async close({ stillNeeded }: { stillNeeded: boolean }): Promise<void> {
    this.#monitor?.close();
    clearTimeout(this.#restoreTimer);
    if (stillNeeded || !this.#netlink) this.others.stop();
    else await this.others.withdraw();
  }

  #restoreSoon(): void {
    this.#inSync = false;
    const restore = () => {
      [this.#restoreTimer, this.#lastRestore] = [undefined, performance.now()];
      this.#log.warn("the firewall table was changed from outside, and is being restored");
      this.#update().catch((error: unknown) => this.#log.error(messageOf(error)));
    };
    const delay = Math.max(this.#lastRestore + RESTORE_INTERVAL_MS - performance.now(), 0);
    this.#restoreTimer ??= setTimeout(restore, delay).unref();
  }

  #update(): Promise<void> {
    this.#nextUpdate ??= this.#updates.run(TABLE.name, async () => {
      this.#nextUpdate = undefined;
      try {
        if (this.#inSync) await this.#applyChanges();
        if (!this.#inSync) await this.#applyEverything();
      } catch (error) {
        this.#restoreSoon();
        throw withContext("cannot set up the firewall", error);
      }
    });
    return this.#nextUpdate;
  }

  async #applyChanges(): Promise<void> {
    const [removed, added]: [Element[], Element[]] = [[], []];
    for (const [owner, before] of this.#applied) {
      const after = this.#wanted.get(owner) ?? new Map();
      for (const [identity, element] of before) if (!after.has(identity)) removed.push(element);
      for (const [identity, element] of after) if (!before.has(identity)) added.push(element);
    }
    this.#applied = new Map();
    try {
      await this.#commit([...deleteElements(TABLE, removed), ...addElements(TABLE, added)]);
    } catch (error) {
      this.#log.warn(`the firewall table was changed from outside, and is being restored: ${messageOf(error)}`);
      this.#inSync = false;
    }
  }

  /** Rules are replaced in one step and elements in another, so whatever still works goes on working. */
  async #applyEverything(): Promise<void> {
    // Set first, so that a change from outside that comes meanwhile is not forgotten.
    this.#inSync = true;
    const loading = this.#rulesLoaded ?? this.#loadRules();
    this.#rulesLoaded = undefined;
    try {
      await loading.catch(() => this.#loadRules());
      await this.#replaceElements();
    } catch (error) {
      // A chain or set may have been made anew as another kind, which cannot be changed in place.
      if (!(await this.#loadsInNewTable())) throw error;
      await this.#replaceElements();
    }
  }

  async #loadRules(): Promise<void> {
    await this.#commit([enableTable(TABLE)]);
    await runTool("nft", [this.#script]);
  }

  /** One step, so the old table stays if `nft` cannot run. */
  #loadsInNewTable(): Promise<boolean> {
    const table = `${TABLE.family} ${TABLE.name}`;
    return runTool("nft", [`add table ${table}\ndelete table ${table}\n${this.#script}`]).then(
      () => true,
      () => false,
    );
  }

  async #replaceElements(): Promise<void> {
    const chains = this.#netlink ? await listChains(this.#netlink, TABLE) : [];
    const elements = [...this.#wanted.values()].flatMap((owned) => [...owned.values()]);
    this.#applied = new Map();
    await this.#commit([
      ...chains.filter((name) => !isOwnChain(name)).map((name) => deleteChain(TABLE, name)),
      ...SETS.keys().map((set) => emptySet(TABLE, set)),
      ...addElements(TABLE, elements),
    ]);
  }

  async #commit(changes: Parameters<typeof commit>[1]): Promise<void> {
    if (this.#netlink) await commit(this.#netlink, changes);
  }

  /** A table from a start-up with the firewall on would go on forwarding ports to containers that are gone. */
  async #removeTable(): Promise<void> {
    if (!existsSync(this.#markerFile)) return;
    await this.others.withdraw();
    rmSync(this.#markerFile);
    await runTool("nft", ["delete", "table", TABLE.family, TABLE.name]).catch((error: unknown) => {
      // Usually it is gone already.
      this.#log.debug({ err: error }, "cannot delete the firewall table");
    });
  }
}
