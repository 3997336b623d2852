import type { Duplex } from "node:stream";
import { sleepUnlessAborted } from "#core/lib/concurrency";
import { isKind } from "#core/lib/errors";
import { type CallOptions, RpcClient, type TlsKeys } from "./client.ts";
import { NotAcceptedError } from "./envelope.ts";
import type { CallName, ManagerContact, Replies, RequestOf } from "./protocol.ts";

const RETRY_MS = 100;
/** A command can be what ends a leader's term, as its own demotion is, and its reply can come after word of the next. */
const LAST_REPLY_TIMEOUT_MS = 1000;

interface LeaderClientDeps {
  nodeId: string;
  managers(): readonly ManagerContact[];
  /** The same object until the certificate is renewed. */
  keys(): TlsKeys;
  /** Answers as this node's own manager. */
  answerLocally(name: CallName, request: unknown, signal: AbortSignal): Promise<unknown>;
}

/** A node's calls to whichever manager leads. The others refuse them, so it goes round until one does not. */
export class LeaderClient {
  readonly #deps: LeaderClientDeps;
  readonly #stopping: AbortSignal;
  readonly #clients = new Map<string, { client: RpcClient; keys: TlsKeys; address: string }>();
  readonly #inFlight = new Map<AbortController, { nodeId: string; name: CallName }>();
  #presumedLeader: string | undefined;

  constructor(deps: LeaderClientDeps, stopping: AbortSignal) {
    this.#deps = deps;
    this.#stopping = stopping;
    stopping.addEventListener("abort", () => {
      for (const call of this.#inFlight.keys()) call.abort();
      for (const { client } of this.#clients.values()) client.retire();
    });
  }

  /** Word of a new leader ends the calls that wait on an old one, which may be cut off and never answer. */
  follow(leaderId: string): void {
    this.#presumedLeader = leaderId;
    for (const [call, { nodeId, name }] of this.#inFlight) {
      if (nodeId === leaderId) continue;
      if (name === "command") setTimeout(() => call.abort(), LAST_REPLY_TIMEOUT_MS).unref();
      else call.abort();
    }
  }

  /** Goes on for `retryForMs` while no manager takes the call. */
  async call<Name extends CallName>(
    name: Name,
    request: RequestOf<Name>,
    { retryForMs = 10_000, ...options }: CallOptions & { retryForMs?: number } = {},
  ): Promise<Replies[Name]> {
    for (const deadline = Date.now() + retryForMs; ; await sleepUnlessAborted(RETRY_MS, this.#stopping)) {
      try {
        return await this.#attempt(name, request, options);
      } catch (error) {
        if (
          !(error instanceof NotAcceptedError) ||
          Date.now() > deadline ||
          this.#stopping.aborted ||
          options.signal?.aborted
        )
          throw error;
      }
    }
  }

  /** Calls all the other managers at once, and gives the first success or an `AggregateError`. */
  askAll<Name extends "depart" | "locate">(name: Name, signal?: AbortSignal): Promise<Replies[Name]> {
    const others = this.#deps.managers().filter(({ nodeId }) => nodeId !== this.#deps.nodeId);
    const options = { fresh: true, timeoutMs: 5000, signal };
    return Promise.any(others.map((manager) => this.#clientFor(manager).call(name, {} as RequestOf<Name>, options)));
  }

  tunnelTo(manager: ManagerContact): Promise<Duplex> {
    return this.#clientFor(manager).tunnel();
  }

  async #attempt<Name extends CallName>(name: Name, request: RequestOf<Name>, options: CallOptions) {
    const managers = this.#deps.managers();
    const index = Math.max(
      managers.findIndex(({ nodeId }) => nodeId === this.#presumedLeader),
      0,
    );
    const manager = managers[index];
    if (!manager || this.#stopping.aborted || options.signal?.aborted)
      throw new NotAcceptedError("no manager can be called");
    this.#presumedLeader = manager.nodeId;
    const call = new AbortController();
    const abandon = () => call.abort();
    options.signal?.addEventListener("abort", abandon);
    this.#inFlight.set(call, { nodeId: manager.nodeId, name });
    try {
      if (manager.nodeId !== this.#deps.nodeId) {
        return await this.#clientFor(manager).call(name, request, { ...options, signal: call.signal });
      }
      return (await this.#deps.answerLocally(name, request, call.signal)) as Replies[Name];
    } catch (error) {
      if (isKind(error, "unavailable") && this.#presumedLeader === manager.nodeId && !options.signal?.aborted) {
        this.#presumedLeader = managers[(index + 1) % managers.length]?.nodeId;
      }
      throw error;
    } finally {
      this.#inFlight.delete(call);
      options.signal?.removeEventListener("abort", abandon);
    }
  }

  #clientFor({ nodeId, address, publicKey }: ManagerContact): RpcClient {
    const keys = this.#deps.keys();
    const known = this.#clients.get(nodeId);
    if (known?.keys === keys && known.address === address) return known.client;
    known?.client.retire();
    const client = new RpcClient(address, keys, publicKey);
    this.#clients.set(nodeId, { client, keys, address });
    return client;
  }
}
