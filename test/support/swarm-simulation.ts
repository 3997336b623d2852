import { decode } from "#core/api/decode";
import { SwarmInitRequest } from "#core/api/swarm";
import { ServiceSpec } from "#core/api/swarm-services";
import { createService, updateService } from "../../core/cluster/commands/services.ts";
import { createSwarmRecords } from "../../core/cluster/commands/swarm.ts";
import { recordStatuses } from "../../core/cluster/manager/node-requests.ts";
import { plan } from "../../core/cluster/scheduler/plan.ts";
import { newCertificateAuthority } from "../../core/cluster/security/certificate-authority.ts";
import { decodeRecord, encodeRecord } from "../../core/cluster/state/codec.ts";
import { StateDraft } from "../../core/cluster/state/draft.ts";
import { hasEnded, isServing, isUp, isWanted } from "../../core/cluster/state/queries.ts";
import { emptyState } from "../../core/cluster/state/records.ts";

const authority = await newCertificateAuthority();

/** A swarm in memory: the real commands and scheduler, with a clock and nodes that do as they are told. */
export class Simulation {
  state = emptyState();
  now = 1_000_000;
  #serial = 0;

  constructor(settings = {}) {
    this.change((draft) => createSwarmRecords(draft, decode(SwarmInitRequest, settings), authority));
  }

  draft() {
    return new StateDraft(this.state, this.now, () => `id${`${++this.#serial}`.padStart(8, "0")}`);
  }

  /** Records are encoded and checked, as they do on their way through etcd. Gives how many changed. */
  commit({ changes }) {
    for (const { kind, id, record } of changes) {
      if (record) this.state[kind].set(id, decodeRecord(kind, encodeRecord(record), ++this.#serial));
      else this.state[kind].delete(id);
    }
    return changes.length;
  }

  change(decide) {
    const draft = this.draft();
    const result = decide(draft);
    this.commit(draft);
    return result;
  }

  addNode(id, { labels = {}, cpus = 4, resources = [] } = {}) {
    const description = {
      Hostname: id,
      Platform: { OS: "linux", Architecture: "x86_64" },
      Resources: { NanoCPUs: cpus * 1e9, MemoryBytes: 64e9, GenericResources: resources },
      Engine: { EngineVersion: "", Plugins: [] },
    };
    const info = { description, address: "192.0.2.1:2377", dataAddress: "192.0.2.1", externalStore: false };
    const fields = { spec: { Labels: labels, Role: "worker", Availability: "active" }, info, publicKey: id };
    this.change((draft) => draft.create("nodes", { ...fields, status: { State: "ready", Addr: "192.0.2.1" } }, id));
  }

  setNode(id, { State, ...spec }) {
    const node = this.state.nodes.get(id);
    const status = { ...node.status, State: State ?? node.status.State };
    this.change((draft) => draft.update("nodes", node, { status, spec: { ...node.spec, ...spec } }));
  }

  create(Name, { template, ...rest } = {}) {
    const spec = decode(ServiceSpec, { Name, TaskTemplate: { ContainerSpec: { Image: "v1" }, ...template }, ...rest });
    return this.change((draft) => createService(draft, { spec, credentials: {} })).ID;
  }

  update(id, edit, more = {}) {
    const { spec, version } = structuredClone(this.state.services.get(id));
    edit(spec);
    this.change((draft) =>
      updateService(draft, { reference: id, version, spec, credentials: {}, registryAuthFrom: "spec", ...more }),
    );
  }

  plan() {
    const draft = this.draft();
    this.wakeAt = plan(draft);
    return this.commit(draft);
  }

  report({ id, nodeId }, State) {
    const status = { Timestamp: "", State, Message: "", PortStatus: {} };
    this.change((draft) => recordStatuses(draft, nodeId, { statuses: [{ id, status }] }));
  }

  /** Nodes that are up start and stop their tasks. `outcome` says what becomes of one that starts. */
  obey(outcome = () => "running") {
    let acted = 0;
    for (const task of this.tasks()) {
      if (hasEnded(task) || task.status.State === "pending" || !isUp(this.state.nodes.get(task.nodeId))) continue;
      if (!isWanted(task)) this.report(task, "shutdown");
      else if (task.desired === "running" && task.status.State === "assigned") this.report(task, outcome(task));
      else continue;
      acted++;
    }
    return acted;
  }

  /** Runs until nothing happens any more, or for `seconds` of its own time. `watch` is called after each step. */
  run({ outcome, watch = () => {}, seconds = 600 } = {}) {
    for (let steps = 0, end = this.now + seconds * 1000; steps < 10_000; steps++) {
      const planned = this.plan();
      watch();
      const acted = this.obey(outcome);
      watch();
      if (planned + acted > 0) continue;
      if (this.wakeAt > end) return;
      this.now = this.wakeAt;
    }
    throw new Error("the scheduler does not come to rest");
  }

  tasks(serviceId) {
    return [...this.state.tasks.values()].filter((task) => !serviceId || task.serviceId === serviceId);
  }

  serving(serviceId) {
    return this.tasks(serviceId).filter(isServing);
  }
}
