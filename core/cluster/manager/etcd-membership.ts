import { KeyedMutex } from "#core/lib/concurrency";
import { unavailable } from "#core/lib/errors";
import { Cluster, type Member } from "#generated/proto/etcd/etcd_pb";
import { managersIn, newSeat } from "../commands/nodes.ts";
import type { Etcd } from "../etcd/client.ts";
import { peerUrlOf, seatIn } from "../etcd/member.ts";
import type { Replica } from "../state/replica.ts";
import type { Writer } from "../state/writer.ts";

/** etcd takes one learner at a time. One that has not caught up after this long makes way for the next. */
const LEARNER_PATIENCE_MS = 60_000;

/** Keeps etcd's members the same as the swarm's managers. With an external store there are none to keep. */
export class Seats {
  readonly #etcd: Etcd | undefined;
  readonly #replica: Replica;
  readonly #writer: Writer;
  readonly #queue = new KeyedMutex();
  #learningSince = performance.now();

  constructor(ownEtcd: Etcd | undefined, replica: Replica, writer: Writer) {
    this.#etcd = ownEtcd;
    this.#replica = replica;
    this.#writer = writer;
  }

  /**
   * Adds a member as a learner, which has no vote: a manager that never arrives cannot cost the swarm its quorum.
   * Gives the seats of all members.
   */
  enlist(seat: string): Promise<string[]> {
    return this.#queue.run("", async () => {
      const members = await this.#members();
      if (!this.#etcd || members.some((member) => seatIn(member) === seat)) return members.map(seatIn);
      const learner = members.find(({ isLearner }) => isLearner);
      if (learner) {
        if (performance.now() - this.#learningSince > LEARNER_PATIENCE_MS) await this.#reseat(seatIn(learner));
        throw unavailable("another manager is still joining");
      }
      this.#learningSince = performance.now();
      const added = await this.#etcd.call(Cluster.method.memberAdd, { peerUrls: [peerUrlOf(seat)], isLearner: true });
      return added.members.map(seatIn);
    });
  }

  /** Promotes learners that have caught up, and removes demoted managers. Tells whether nothing is left to do. */
  settle(): Promise<boolean> {
    return this.#queue.run("", async () => {
      const members = await this.#members();
      await this.#replica.catchUp();
      const managers = managersIn(this.#replica.state);
      const seats = new Set(managers.filter(({ spec }) => spec.Role === "manager").map(({ seat }) => seat));
      let settled = true;
      for (const { id, ...member } of members) {
        if (!seats.has(seatIn(member))) await this.#etcd?.call(Cluster.method.memberRemove, { id });
        else if (member.isLearner) {
          await this.#etcd?.call(Cluster.method.memberPromote, { id }).catch(() => {
            settled = false;
          });
        }
      }
      // Only now, since losing its seat cuts a member off, and until it is removed the quorum may need it.
      const vacated = new Set(managers.map(({ seat }) => seat)).difference(seats);
      await this.#writer.change((draft) => {
        for (const node of managersIn(draft.state))
          if (vacated.has(node.seat)) draft.update("nodes", node, { seat: undefined });
      });
      return settled;
    });
  }

  /** Its member is then removed as a stranger's, and its node starts over. */
  #reseat(seat: string): Promise<void> {
    return this.#writer.change((draft) => {
      for (const node of managersIn(draft.state))
        if (node.seat === seat) draft.update("nodes", node, { seat: newSeat() });
    });
  }

  async #members(): Promise<Member[]> {
    return (await this.#etcd?.call(Cluster.method.memberList, {}))?.members ?? [];
  }
}
