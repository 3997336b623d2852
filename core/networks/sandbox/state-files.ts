import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import type { Logger } from "pino";
import { messageOf } from "#core/lib/errors";
import { rm } from "#core/lib/fs";
import { shortId } from "#core/lib/ids";
import { NetNamespace } from "#core/linux/net-namespace";
import { parseRecord } from "#core/store";
import type { ResolverConfig } from "../dns/contract.ts";
import type { NameRecord } from "../dns/name-index.ts";
import type { NameContents } from "../files/name-files.ts";
import type { Endpoint } from "../network.ts";
import type { HostBinding } from "../ports/published-ports.ts";
import { StoredSandbox } from "../records.ts";

/** What the next daemon needs to take a sandbox over, or to clear it away. */
export interface SandboxState {
  id: string;
  /** The ID of the sandbox's owner. Running daemons have stored it under this name. */
  tenantId: string;
  onHost: boolean;
  endpoints: readonly Endpoint[];
  bindings: readonly HostBinding[];
  hasResolver: boolean;
  /** For the standby, which may be of a later release. A daemon works it out anew. */
  dns?: ResolverConfig & { records: readonly NameRecord[] };
  /** Absent until the sandbox has been set up whole. */
  names?: NameContents;
}

/** Sandboxes on the exec root. They end with a reboot, so nothing here waits for a disk. */
export class SandboxStateFiles {
  readonly #namespaces: string;
  readonly #records: string;
  readonly #log: Logger;

  constructor(execRoot: string, log: Logger) {
    this.#log = log;
    this.#namespaces = `${execRoot}/netns`;
    this.#records = `${execRoot}/sandboxes`;
    for (const folder of [this.#namespaces, this.#records]) mkdirSync(folder, { recursive: true, mode: 0o711 });
  }

  namespacePath(sandboxId: string): string {
    return `${this.#namespaces}/${shortId(sandboxId)}`;
  }

  recordPath(sandboxId: string): string {
    return `${this.#records}/${shortId(sandboxId)}`;
  }

  save(state: SandboxState): void {
    const path = this.recordPath(state.id);
    writeFileSync(`${path}.new`, JSON.stringify(state));
    renameSync(`${path}.new`, path);
  }

  async remove(sandboxId: string): Promise<void> {
    await NetNamespace.unpin(this.namespacePath(sandboxId));
    await rm(this.recordPath(sandboxId), { force: true });
  }

  /**
   * Every record that can be read. Files that belong to none are removed: a running container holds its namespace
   * itself, and a pin that outlived it would keep its address in use.
   */
  async load(): Promise<SandboxState[]> {
    const states = new Map<string, SandboxState>();
    for (const name of readdirSync(this.#records)) {
      const state = name.endsWith(".new") ? undefined : this.#read(name);
      if (state) states.set(name, state);
      else await rm(`${this.#records}/${name}`, { force: true });
    }
    for (const name of readdirSync(this.#namespaces)) if (!states.has(name)) await this.remove(name);
    return [...states.values()];
  }

  #read(name: string): SandboxState | undefined {
    const path = `${this.#records}/${name}`;
    try {
      const state = parseRecord(readFileSync(path, "utf8"), StoredSandbox);
      if (shortId(state.id) !== name) throw new Error("id: it is another sandbox's");
      return state;
    } catch (error) {
      this.#log.error(
        { path, reason: messageOf(error) },
        "dropping a damaged sandbox state file; restart its container",
      );
      return undefined;
    }
  }
}
