import { fingerprintOf, isEquivalent, isGlobal, isWanted, usesIngress } from "../state/queries.ts";
import { type ServiceRecord, swarmOf, type TaskRecord } from "../state/records.ts";
import { type NodeTest, placementTest } from "./constraints.ts";
import type { SchedulerPass } from "./pass.ts";

/** One replica through time: a number or, in a global service, a node's ID, with its tasks from oldest to newest. */
export interface Slot {
  readonly key: number | string;
  readonly tasks: TaskRecord[];
}

export const wantedIn = (slot: Slot): TaskRecord[] => slot.tasks.filter(isWanted);

/** Whether it counts as a replica: it has a task, or had one that is not to be replaced. */
export const isFilled = ({ tasks }: Slot): boolean => tasks.some(isWanted) || tasks.at(-1)?.final === true;

/** A service's slots during one pass. They show the changes that the pass has made so far. */
export class ServiceSlots {
  readonly pass: SchedulerPass;
  readonly fits: NodeTest;
  service: ServiceRecord;
  readonly #fingerprint: string;
  readonly #slots = new Map<Slot["key"], Slot>();

  constructor(pass: SchedulerPass, service: ServiceRecord, tasks: readonly TaskRecord[]) {
    this.pass = pass;
    this.service = service;
    this.fits = placementTest(service.spec.TaskTemplate.Placement);
    this.#fingerprint = fingerprintOf(service);
    for (const task of tasks) this.at(task.slot ?? task.nodeId ?? "").tasks.push(task);
    for (const slot of this.#slots.values()) slot.tasks.sort((a, b) => a.generation - b.generation);
  }

  all(): Slot[] {
    return [...this.#slots.values()];
  }

  at(key: Slot["key"]): Slot {
    const slot = this.#slots.get(key) ?? { key, tasks: [] };
    this.#slots.set(key, slot);
    return slot;
  }

  /** Whether a task is what the service asks for now. */
  isCurrent({ fingerprint, nodeId = "", spec }: TaskRecord): boolean {
    if (fingerprint !== this.#fingerprint) return false;
    const node = this.pass.draft.state.nodes.get(nodeId);
    return !node || this.fits(node) || isEquivalent(spec.Placement, this.service.spec.TaskTemplate.Placement);
  }

  change(slot: Slot, task: TaskRecord, fields: Partial<TaskRecord>): void {
    slot.tasks[slot.tasks.indexOf(task)] = this.pass.draft.update("tasks", task, fields);
  }

  /** The new task waits as `ready` until the slot is clear. */
  add(slot: Slot, fields: Pick<TaskRecord, "startAfter" | "restarts" | "byUpdate"> = {}): void {
    const { pass, service } = this;
    const { TaskTemplate: template } = service.spec;
    const LogDriver = template.LogDriver ?? swarmOf(pass.draft.state).spec.TaskDefaults.LogDriver;
    pass.taskBudget--;
    slot.tasks.push(
      pass.draft.create("tasks", {
        serviceId: service.id,
        ...(isGlobal(service.spec) ? { nodeId: `${slot.key}` } : { slot: Number(slot.key) }),
        generation: (slot.tasks.at(-1)?.generation ?? 0) + 1,
        spec: LogDriver ? { ...template, LogDriver } : template,
        fingerprint: this.#fingerprint,
        hostPorts: service.ports.filter(({ PublishMode }) => PublishMode === "host"),
        usesIngress: usesIngress(service.spec),
        desired: "ready",
        status: pass.status("pending", "pending task scheduling"),
        addresses: {},
        jobIteration: service.job?.iteration,
        ...fields,
      }),
    );
  }
}
