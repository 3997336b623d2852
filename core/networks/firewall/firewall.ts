import { existsSync, rmSync, writeFileSync } from "node:fs";
import type { Logger } from "pino";
import { KeyedMutex } from "#core/lib/concurrency";
import { messageOf, withContext } from "#core/lib/errors";
import { Netlink } from "#core/linux/netlink";
import { addElements, commit, deleteElements, type Element, emptySet, hasTable } from "#core/linux/nftables";
import type { NetworkingConfig } from "../config.ts";
import { rulesetScript, SETS, TABLE } from "./ruleset.ts";
import { runTool } from "./run-tool.ts";

const WATCH_INTERVAL_MS = 2000;

type Elements = Map<string, Element>;

const identityOf = ({ set, key, value = [] }: Element) =>
  `${set} ${Buffer.concat([...key, ...value]).toString("latin1")}`;

/**
 * Keeps the nftables table equal to what its owners (networks, sandboxes) want in it. Until `activate`, changes are
 * only collected, and what the last daemon left stays in force.
 */
export class Firewall {
  readonly enabled: boolean;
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
  #watch: NodeJS.Timeout | undefined;
  #inSync = false;
  readonly #updates = new KeyedMutex();
  #nextUpdate: Promise<void> | undefined;

  constructor({ firewall: enabled, allowDirectRouting, execRoot }: NetworkingConfig, log: Logger) {
    this.#markerFile = `${execRoot}/firewall`;
    this.enabled = enabled;
    this.#script = rulesetScript(allowDirectRouting);
    this.#log = log;
    if (!enabled) return;
    // Begun now, so that it runs beside the rest of the start-up. `activate` reports a failure.
    this.#rulesLoaded = runTool("nft", [this.#script]);
    this.#rulesLoaded.catch(() => {});
  }

  async activate(): Promise<void> {
    if (!this.enabled) return this.#removeTable();
    writeFileSync(this.#markerFile, "");
    this.#netlink = new Netlink("netfilter");
    await this.#update();
    this.#watch = setInterval((netlink) => this.#repairIfGone(netlink), WATCH_INTERVAL_MS, this.#netlink).unref();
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

  stopWatching(): void {
    clearInterval(this.#watch);
  }

  /** Reloading the host's own firewall often flushes every table, ours included. */
  async #repairIfGone(netlink: Netlink): Promise<void> {
    try {
      if (this.#inSync && (await hasTable(netlink, TABLE))) return;
      this.#log.warn("the firewall table is missing or incomplete, and is being restored");
      this.#inSync = false;
      await this.#update();
    } catch (error) {
      this.#log.error(messageOf(error));
    }
  }

  #update(): Promise<void> {
    this.#nextUpdate ??= this.#updates.run(TABLE.name, async () => {
      this.#nextUpdate = undefined;
      try {
        if (this.#inSync) await this.#applyChanges();
        if (!this.#inSync) await this.#applyEverything();
      } catch (error) {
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

  async #applyEverything(): Promise<void> {
    const loading = this.#rulesLoaded ?? runTool("nft", [this.#script]);
    this.#rulesLoaded = undefined;
    await loading;
    const elements = [...this.#wanted.values()].flatMap((owned) => [...owned.values()]);
    this.#applied = new Map();
    await this.#commit([...SETS.keys().map((set) => emptySet(TABLE, set)), ...addElements(TABLE, elements)]);
    this.#inSync = true;
  }

  async #commit(changes: Parameters<typeof commit>[1]): Promise<void> {
    if (this.#netlink) await commit(this.#netlink, changes);
  }

  /** A table from a start-up with the firewall on would go on forwarding ports to containers that are gone. */
  async #removeTable(): Promise<void> {
    if (!existsSync(this.#markerFile)) return;
    rmSync(this.#markerFile);
    await runTool("nft", ["delete", "table", TABLE.family, TABLE.name]).catch((error: unknown) => {
      // Usually it is gone already.
      this.#log.debug({ err: error }, "cannot delete the firewall table");
    });
  }
}
