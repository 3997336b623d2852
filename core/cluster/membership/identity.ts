import { X509Certificate } from "node:crypto";
import { mkdir, open, readFile, rename, writeFile } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import type { SwarmSpec } from "#core/api/swarm";
import { KeyedMutex } from "#core/lib/concurrency";
import { invalid, systemError } from "#core/lib/errors";
import { identityPathIn } from "../config.ts";
import type { TlsKeys } from "../rpc/client.ts";
import type { ManagerContact } from "../rpc/protocol.ts";
import { type Bearer, bearerOf } from "../security/certificates.ts";
import { seal, unseal } from "../security/sealing.ts";
import { keyIn } from "../security/tokens.ts";
import type { Addresses } from "./endpoints.ts";

const FORMAT = 1;
const LABEL = "node identity";

/** What a node keeps while it is a manager. */
export interface Office {
  seat: string;
  /** Encrypts everything in etcd. In base64. */
  dataKey: string;
  raft: SwarmSpec["Raft"];
  external: boolean;
}

export interface Papers {
  nodeId: string;
  clusterId: string;
  tls: TlsKeys;
  addresses: Addresses;
  /** As last heard. They are whom it calls after a restart, and the only ones that may reach its etcd. */
  managers: ManagerContact[];
  office?: Office;
  /** While it is set, all of this is on disk only under that key. */
  unlockKey?: string;
}

/**
 * A node's membership, in one file that is replaced whole. It is not in the engine's database, whose freed pages would
 * keep the keys readable after autolock is turned on.
 */
export class Identity {
  readonly #folder: string;
  readonly #queue = new KeyedMutex();
  #papers: Papers;
  #saved: Papers | undefined;

  constructor(folder: string, papers: Papers) {
    this.#folder = folder;
    this.#papers = papers;
  }

  /** Gives nothing for one that is locked, unless a key is given. */
  static async load(folder: string, unlockKey?: string): Promise<Identity | undefined> {
    const path = identityPathIn(folder);
    const file: { format: number; papers?: Papers; sealed?: string } = JSON.parse(await readFile(path, "utf8"));
    if (file.format !== FORMAT) throw systemError(`${path} has format ${file.format}, which this release cannot read`);
    if (!file.papers && unlockKey === undefined) return undefined;
    const identity = new Identity(folder, file.papers ?? unlock(file.sealed ?? "", unlockKey ?? ""));
    identity.#saved = identity.#papers;
    return identity;
  }

  get papers(): Readonly<Papers> {
    return this.#papers;
  }

  /** What its own certificate says. */
  get bearer(): Bearer | undefined {
    return bearerOf(new X509Certificate(this.#papers.tls.cert));
  }

  /** The change shows at once, and is on disk when this resolves. */
  update(fields: Partial<Papers>): Promise<void> {
    this.#papers = { ...this.#papers, ...fields };
    return this.#queue.run("", () => this.#write());
  }

  /** Resolves once nothing is being written. */
  idle(): Promise<void> {
    return this.#queue.idle();
  }

  async #write(): Promise<void> {
    const papers = this.#papers;
    if (isDeepStrictEqual(papers, this.#saved)) return;
    const path = identityPathIn(this.#folder);
    const content = papers.unlockKey
      ? { sealed: seal(keyIn(papers.unlockKey), LABEL, JSON.stringify(papers)).toString("base64") }
      : { papers };
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    await writeFile(`${path}.new`, JSON.stringify({ format: FORMAT, ...content }), { mode: 0o600, flush: true });
    await rename(`${path}.new`, path);
    await using folder = await open(this.#folder);
    await folder.sync();
    this.#saved = papers;
  }
}

function unlock(sealed: string, unlockKey: string): Papers {
  const key = keyIn(unlockKey);
  try {
    return JSON.parse(unseal(key, LABEL, Buffer.from(sealed, "base64")));
  } catch {
    throw invalid("invalid key: the swarm could not be unlocked with it");
  }
}
