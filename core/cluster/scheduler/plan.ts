import type { Draft } from "../state/draft.ts";
import { isJob } from "../state/queries.ts";
import type { ServiceRecord, TaskRecord } from "../state/records.ts";
import { Balancers } from "./balancers.ts";
import { Pass } from "./pass.ts";
import { place } from "./placement.ts";
import { reap } from "./reaping.ts";
import { releaseWaiting, replaceLost, retireSuperseded } from "./restarts.ts";
import { rollOut } from "./rollout.ts";
import { dropEarlierIterations, scale } from "./scaling.ts";
import { Slots } from "./slots.ts";

/**
 * The scheduler: notes in `draft` what brings its state a step nearer to what the services ask for, and gives the time
 * at which more is due even if nothing changes. It reads nothing but the draft and keeps nothing, so a new leader
 * carries on exactly where the last one stopped.
 */
export function plan(draft: Draft, mostNewTasks = Number.POSITIVE_INFINITY): number {
  const pass = new Pass(draft, mostNewTasks);
  const { services } = draft.state;
  const byService = Map.groupBy(draft.state.tasks.values(), ({ serviceId }) => serviceId);
  const tasks = [
    ...services.values().flatMap((service) => reconcile(pass, service, byService.get(service.id) ?? [])),
    ...byService.entries().flatMap(([serviceId, left]) => (services.has(serviceId) ? [] : dismiss(pass, left))),
  ];
  const balancers = new Balancers(pass);
  place(pass, tasks, balancers);
  balancers.settle(tasks);
  return pass.wakeAt;
}

/** Gives the service's tasks as they are afterwards. */
function reconcile(pass: Pass, service: ServiceRecord, tasks: readonly TaskRecord[]): TaskRecord[] {
  const slots = new Slots(pass, service, tasks);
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
function dismiss(pass: Pass, tasks: readonly TaskRecord[]): readonly TaskRecord[] {
  const mark = (task: TaskRecord) =>
    task.desired === "remove" ? task : pass.draft.update("tasks", task, { desired: "remove", final: false });
  return reap(pass, tasks.map(mark));
}
