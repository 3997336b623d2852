import { randomBytes } from "node:crypto";
import { KeyedMutex, sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, messageOf, unavailable } from "#core/lib/errors";
import { Comparison_Target } from "#generated/proto/etcd/etcd_pb";
import { NotTaken } from "../rpc/envelope.ts";
import { seal } from "../security/sealing.ts";
import { type Change, Draft } from "./draft.ts";
import { KEYS, type Replica, type Vault } from "./replica.ts";

// Within what etcd takes in one transaction unless it is told otherwise.
const MOST_OPERATIONS = 120;
const MOST_BYTES = 1_450_000;
/** Long enough for etcd to elect a leader. */
const PATIENCE_MS = 5000;

type Operation = { put: { key: string; value: Buffer } } | { deletion: { key: string } };

function operationOf({ prefix, dataKey }: Vault, { kind, id, record }: Change): Operation {
  const name = `${kind}/${id}`;
  if (!record) return { deletion: { key: prefix + name } };
  const value = seal(dataKey, name, JSON.stringify({ ...record, version: undefined }));
  if (value.length > MOST_BYTES) throw invalid(`too large for the cluster store: the limit is ${MOST_BYTES} bytes`);
  return { put: { key: prefix + name, value } };
}

function* batchesOf(vault: Vault, changes: readonly Change[]): Generator<Operation[]> {
  let batch: Operation[] = [];
  let bytes = 0;
  for (const change of changes) {
    const operation = operationOf(vault, change);
    const size = "put" in operation ? operation.put.value.length : 0;
    if (batch.length === MOST_OPERATIONS || bytes + size > MOST_BYTES) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(operation);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

/** Writes a new swarm's first records. Trying again after a failure is safe. */
export async function seed(vault: Vault, changes: readonly Change[]): Promise<void> {
  const key = vault.prefix + KEYS.clock;
  await vault.etcd.transact({
    compare: [{ key, target: Comparison_Target.MOD, modRevision: 0n }],
    success: [...changes.map((change) => operationOf(vault, change)), { put: { key } }],
  });
}

/**
 * The one way to change records, which only the leader has. Changes are made one after another, and each commits only
 * if the state is still the one that it was made from and the leader's lease still holds.
 */
export class Writer {
  readonly #vault: Vault;
  readonly #replica: Replica;
  readonly #lease: bigint;
  readonly #leading: AbortSignal;
  readonly #queue = new KeyedMutex();

  constructor(vault: Vault, replica: Replica, lease: bigint, leading: AbortSignal) {
    this.#vault = vault;
    this.#replica = replica;
    this.#lease = lease;
    this.#leading = leading;
  }

  /** Resolves once the changes are durable and in the replica. Up to 120 of them commit together or not at all. */
  change<Result>(decide: (draft: Draft) => Result): Promise<Result> {
    return this.#queue.run("", async () => {
      if (this.#leading.aborted) throw new NotTaken("this manager has stopped being the leader");
      const draft = new Draft(this.#replica.state, Date.now());
      let { clock } = this.#replica;
      const result = decide(draft);
      const began = clock;
      for (const batch of batchesOf(this.#vault, draft.changes))
        clock = await this.#commit(batch, clock, clock !== began);
      await this.#replica.reach(clock);
      return result;
    });
  }

  async #commit(batch: Operation[], basis: number, isContinuation: boolean): Promise<number> {
    const { etcd, prefix } = this.#vault;
    const key = prefix + KEYS.clock;
    // Left in the clock, so that a second try can tell that the first one got through.
    const stamp = randomBytes(16);
    const transaction = {
      compare: [
        { key, target: Comparison_Target.MOD, modRevision: BigInt(basis) },
        { key: prefix + KEYS.leader, target: Comparison_Target.LEASE, lease: this.#lease },
      ],
      success: [...batch, { put: { key, value: stamp } }],
      failure: [{ range: { key } }],
    };
    let mayHaveActed = isContinuation;
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleepUnlessAborted(100, this.#leading)) {
      const outcome = await etcd.transact(transaction).catch((error: unknown) => {
        if (Date.now() < deadline && !this.#leading.aborted) return undefined;
        throw unavailable(`the managers lost their quorum, so the change may or may not be made (${messageOf(error)})`);
      });
      mayHaveActed ||= !outcome;
      if (!outcome) continue;
      if (outcome.succeeded) return Number(outcome.header?.revision);
      const clock = outcome.responses[0]?.range?.kvs[0];
      if (clock && stamp.equals(clock.value)) return Number(clock.modRevision);
      await this.#replica.reach(Number(clock?.modRevision ?? 0));
      if (!mayHaveActed) throw new NotTaken("the swarm's leader changed meanwhile");
      throw unavailable("the swarm's leader changed meanwhile, so the change may or may not be made");
    }
  }
}
