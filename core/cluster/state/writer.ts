import { randomBytes } from "node:crypto";
import { KeyedMutex, sleepUnlessAborted } from "#core/lib/concurrency";
import { invalid, messageOf, unavailable } from "#core/lib/errors";
import { Comparison_Target } from "#generated/proto/etcd/etcd_pb";
import { NotAcceptedError } from "../rpc/envelope.ts";
import { seal } from "../security/sealing.ts";
import { encodeRecord } from "./codec.ts";
import { type RecordChange, StateDraft } from "./draft.ts";
import { KEYS, type StateReplica, type StateStorage } from "./replica.ts";

// Within what etcd takes in one transaction unless it is told otherwise.
const MAX_OPERATIONS = 120;
const MAX_BYTES = 1_450_000;
/** Long enough for etcd to elect a leader. */
const COMMIT_TIMEOUT_MS = 5000;

type Operation = { put: { key: string; value: Buffer } } | { deletion: { key: string } };

function operationOf({ prefix, dataKey }: StateStorage, { kind, id, record }: RecordChange): Operation {
  const name = `${kind}/${id}`;
  if (!record) return { deletion: { key: prefix + name } };
  const value = seal(dataKey, name, encodeRecord(record));
  if (value.length > MAX_BYTES) throw invalid(`too large for the cluster store: the limit is ${MAX_BYTES} bytes`);
  return { put: { key: prefix + name, value } };
}

function* batchesOf(storage: StateStorage, changes: readonly RecordChange[]): Generator<Operation[]> {
  let batch: Operation[] = [];
  let bytes = 0;
  for (const change of changes) {
    const operation = operationOf(storage, change);
    const size = "put" in operation ? operation.put.value.length : 0;
    if (batch.length === MAX_OPERATIONS || bytes + size > MAX_BYTES) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(operation);
    bytes += size;
  }
  if (batch.length > 0) yield batch;
}

/** Writes a new swarm's first records. Trying again after a failure is safe. */
export async function writeInitialRecords(storage: StateStorage, changes: readonly RecordChange[]): Promise<void> {
  const key = storage.prefix + KEYS.stateRevision;
  await storage.etcd.transact({
    compare: [{ key, target: Comparison_Target.MOD, modRevision: 0n }],
    success: [...changes.map((change) => operationOf(storage, change)), { put: { key } }],
  });
}

/**
 * The one way to change records, which only the leader has. Changes are made one after another, and each commits only
 * if the state is still the one that it was made from and the leader's lease still holds.
 */
export class StateWriter {
  readonly #storage: StateStorage;
  readonly #replica: StateReplica;
  readonly #lease: bigint;
  readonly #leading: AbortSignal;
  readonly #mutex = new KeyedMutex();

  constructor(storage: StateStorage, replica: StateReplica, lease: bigint, leading: AbortSignal) {
    this.#storage = storage;
    this.#replica = replica;
    this.#lease = lease;
    this.#leading = leading;
  }

  /** Resolves once the changes are durable and in the replica. Up to 120 of them commit together or not at all. */
  change<Result>(decide: (draft: StateDraft) => Result): Promise<Result> {
    return this.#mutex.run("", async () => {
      if (this.#leading.aborted) throw new NotAcceptedError("this manager has stopped being the leader");
      const draft = new StateDraft(this.#replica.state, Date.now());
      let { stateRevision } = this.#replica;
      const result = decide(draft);
      const began = stateRevision;
      for (const batch of batchesOf(this.#storage, draft.changes))
        stateRevision = await this.#commit(batch, stateRevision, stateRevision !== began);
      await this.#replica.reach(stateRevision);
      return result;
    });
  }

  async #commit(batch: Operation[], basis: number, isContinuation: boolean): Promise<number> {
    const { etcd, prefix } = this.#storage;
    const key = prefix + KEYS.stateRevision;
    // Left in the revision key, so that a second try can tell that the first one got through.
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
    for (const deadline = Date.now() + COMMIT_TIMEOUT_MS; ; await sleepUnlessAborted(100, this.#leading)) {
      const outcome = await etcd.transact(transaction).catch((error: unknown) => {
        if (Date.now() < deadline && !this.#leading.aborted) return undefined;
        throw unavailable(`the managers lost their quorum, so the change may or may not be made (${messageOf(error)})`);
      });
      mayHaveActed ||= !outcome;
      if (!outcome) continue;
      if (outcome.succeeded) return Number(outcome.header?.revision);
      const stateRevision = outcome.responses[0]?.range?.kvs[0];
      if (stateRevision && stamp.equals(stateRevision.value)) return Number(stateRevision.modRevision);
      await this.#replica.reach(Number(stateRevision?.modRevision ?? 0));
      if (!mayHaveActed) throw new NotAcceptedError("the swarm's leader changed meanwhile");
      throw unavailable("the swarm's leader changed meanwhile, so the change may or may not be made");
    }
  }
}
