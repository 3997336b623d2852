import { KeyedMutex } from "#core/lib/concurrency";
import { unavailable } from "#core/lib/errors";
import { Cluster, type Member } from "#generated/proto/etcd/etcd_pb";
import { managersIn, newEtcdName } from "../commands/nodes.ts";
import type { EtcdClient } from "../etcd/client.ts";
import { etcdNameOf, peerUrlOf } from "../etcd/member.ts";
import type { StateReplica } from "../state/replica.ts";
import type { StateWriter } from "../state/writer.ts";

/** etcd takes one learner at a time. One that has not caught up after this long makes way for the next. */
const LEARNER_TIMEOUT_MS = 60_000;

/** Keeps etcd's members the same as the swarm's managers. With an external store there are none to keep. */
export class EtcdMembership {
  readonly #etcd: EtcdClient | undefined;
  readonly #replica: StateReplica;
  readonly #writer: StateWriter;
  readonly #mutex = new KeyedMutex();
  #learningSince = performance.now();

  constructor(ownEtcd: EtcdClient | undefined, replica: StateReplica, writer: StateWriter) {
    this.#etcd = ownEtcd;
    this.#replica = replica;
    this.#writer = writer;
  }

  /**
   * Adds a member as a learner, which has no vote: a manager that never arrives cannot cost the swarm its quorum.
   * Gives the names of all members.
   */
  addLearner(etcdName: string): Promise<string[]> {
    return this.#mutex.run("", async () => {
      const members = await this.#members();
      if (!this.#etcd || members.some((member) => etcdNameOf(member) === etcdName)) return members.map(etcdNameOf);
      const learner = members.find(({ isLearner }) => isLearner);
      if (learner) {
        if (performance.now() - this.#learningSince > LEARNER_TIMEOUT_MS)
          await this.#replaceMember(etcdNameOf(learner));
        throw unavailable("another manager is still joining");
      }
      this.#learningSince = performance.now();
      const added = await this.#etcd.call(Cluster.method.memberAdd, {
        peerUrls: [peerUrlOf(etcdName)],
        isLearner: true,
      });
      return added.members.map(etcdNameOf);
    });
  }

  /** Promotes learners that have caught up, and removes demoted managers. Tells whether nothing is left to do. */
  reconcile(): Promise<boolean> {
    return this.#mutex.run("", async () => {
      const members = await this.#members();
      await this.#replica.catchUp();
      const managers = managersIn(this.#replica.state);
      const wanted = new Set(managers.filter(({ spec }) => spec.Role === "manager").map(({ etcdName }) => etcdName));
      const demoted = new Set(managers.map(({ etcdName }) => etcdName)).difference(wanted);
      // A member that no node claims may be that of a node whose record cannot be read.
      const mayRemove = !this.#replica.state.damaged.values().some((kind) => kind === "nodes");
      let settled = true;
      for (const { id, ...member } of members) {
        if (!wanted.has(etcdNameOf(member))) {
          if (mayRemove || demoted.has(etcdNameOf(member))) await this.#etcd?.call(Cluster.method.memberRemove, { id });
        } else if (member.isLearner) {
          // etcd refuses until the learner has caught up, so this is tried again.
          await this.#etcd?.call(Cluster.method.memberPromote, { id }).catch(() => {
            settled = false;
          });
        }
      }
      // Only now, since clearing its node's `etcdName` cuts a member off, and until it is removed the quorum may need it.
      await this.#writer.change((draft) => {
        for (const node of managersIn(draft.state))
          if (demoted.has(node.etcdName)) draft.update("nodes", node, { etcdName: undefined });
      });
      return settled;
    });
  }

  /** Its member then belongs to no node and is removed, and its node starts over. */
  #replaceMember(etcdName: string): Promise<void> {
    return this.#writer.change((draft) => {
      for (const node of managersIn(draft.state))
        if (node.etcdName === etcdName) draft.update("nodes", node, { etcdName: newEtcdName() });
    });
  }

  async #members(): Promise<Member[]> {
    return (await this.#etcd?.call(Cluster.method.memberList, {}))?.members ?? [];
  }
}
