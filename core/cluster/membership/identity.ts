import { X509Certificate } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { KeyedMutex } from "#core/lib/concurrency";
import { mkdir, open, readFile, rename, writeFile } from "#core/lib/fs";
import { identityPathIn } from "../config.ts";
import { type PeerIdentity, peerIdentityOf } from "../security/certificates.ts";
import { decodeIdentity, encodeIdentity, type NodeCredentials } from "./identity-file.ts";

/**
 * A node's membership, in one file that is replaced whole. It is not in the engine's database, whose freed pages would
 * keep the keys readable after autolock is turned on.
 */
export class NodeIdentity {
  readonly #folder: string;
  readonly #mutex = new KeyedMutex();
  #credentials: NodeCredentials;
  #saved: NodeCredentials | undefined;

  constructor(folder: string, credentials: NodeCredentials) {
    this.#folder = folder;
    this.#credentials = credentials;
  }

  /** Gives nothing for one that is locked, unless a key is given. */
  static async load(folder: string, unlockKey?: string): Promise<NodeIdentity | undefined> {
    const path = identityPathIn(folder);
    const credentials = decodeIdentity(path, await readFile(path, "utf8"), unlockKey);
    if (!credentials) return undefined;
    const identity = new NodeIdentity(folder, credentials);
    identity.#saved = identity.#credentials;
    return identity;
  }

  get credentials(): Readonly<NodeCredentials> {
    return this.#credentials;
  }

  /** What its own certificate says. */
  get asPeer(): PeerIdentity | undefined {
    return peerIdentityOf(new X509Certificate(this.#credentials.tls.cert));
  }

  /** The change shows at once, and is on disk when this resolves. */
  update(fields: Partial<NodeCredentials>): Promise<void> {
    this.#credentials = { ...this.#credentials, ...fields };
    return this.#mutex.run("", () => this.#write());
  }

  /** Resolves once nothing is being written. */
  idle(): Promise<void> {
    return this.#mutex.idle();
  }

  async #write(): Promise<void> {
    const credentials = this.#credentials;
    if (isDeepStrictEqual(credentials, this.#saved)) return;
    const path = identityPathIn(this.#folder);
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    await writeFile(`${path}.new`, encodeIdentity(credentials), { mode: 0o600, flush: true });
    await rename(`${path}.new`, path);
    await using folder = await open(this.#folder);
    await folder.sync();
    this.#saved = credentials;
  }
}
