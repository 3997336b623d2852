import type { StateDraft } from "../state/draft.ts";
import { isJob } from "../state/queries.ts";
import type { ServiceRecord, TaskRecord } from "../state/records.ts";
import { BalancerAddresses } from "./balancers.ts";
import { SchedulerPass } from "./pass.ts";
import { place } from "./placement.ts";
import { reap } from "./reaping.ts";
import { releaseWaiting, replaceLost, retireSuperseded } from "./restarts.ts";
import { rollOut } from "./rollout.ts";
import { dropEarlierIterations, scale } from "./scaling.ts";
import { ServiceSlots } from "./slots.ts";

/**
 * The scheduler: records in `draft` what brings its state a step nearer to what the services ask for, and gives the time
 * at which more is due even if nothing changes. It reads nothing but the draft and keeps nothing, so a new leader
 * carries on exactly where the last one stopped.
 */
export function plan(draft: StateDraft, maxNewTasks = Number.POSITIVE_INFINITY): number {
  const pass = new SchedulerPass(draft, maxNewTasks);
  const { services, damaged } = draft.state;
  // The tasks of a service or node that cannot be read stay as they are, with their addresses.
  const isSpared = ({ serviceId, nodeId = "" }: TaskRecord) => damaged.has(serviceId) || damaged.has(nodeId);
  const spared = damaged.size > 0 ? [...draft.state.tasks.values().filter(isSpared)] : [];
  const byService = Map.groupBy(
    draft.state.tasks.values().filter((task) => !isSpared(task)),
    ({ serviceId }) => serviceId,
  );
  const tasks = [
    ...spared,
    ...services.values().flatMap((service) => reconcile(pass, service, byService.get(service.id) ?? [])),
    ...byService.entries().flatMap(([serviceId, left]) => (services.has(serviceId) ? [] : removeTasks(pass, left))),
  ];
  const balancers = new BalancerAddresses(pass);
  place(pass, tasks, balancers);
  balancers.settle(tasks);
  return pass.wakeAt;
}

/** Gives the service's tasks as they are afterwards. */
function reconcile(pass: SchedulerPass, service: ServiceRecord, tasks: readonly TaskRecord[]): TaskRecord[] {
  const slots = new ServiceSlots(pass, service, tasks);
  const ended = slots.all().flatMap((slot) => {
    dropEarlierIterations(slots, slot);
    return replaceLost(slots, slot);
  });
  for (const slot of slots.all()) retireSuperseded(slots, slot);
  scale(slots);
  if (!isJob(service.spec)) rollOut(slots, ended);
  return slots.all().flatMap((slot) => {
    releaseWaiting(slots, slot);
    return reap(pass, slot.tasks);
  });
}

/** For the tasks of a service that has been removed. */
function removeTasks(pass: SchedulerPass, tasks: readonly TaskRecord[]): readonly TaskRecord[] {
  const mark = (task: TaskRecord) =>
    task.desired === "remove" ? task : pass.draft.update("tasks", task, { desired: "remove", final: false });
  return reap(pass, tasks.map(mark));
}
