import { isRunning, isUp, isWanted } from "../state/queries.ts";
import { isFilled, type ServiceSlots, type Slot, wantedIn } from "./slots.ts";

/** Gives a service as many slots as its mode asks for. */
export function scale(slots: ServiceSlots): void {
  const { Replicated, ReplicatedJob } = slots.service.spec.Mode;
  if (Replicated) scaleReplicas(slots, Replicated.Replicas ?? 1);
  else if (ReplicatedJob) runJob(slots, ReplicatedJob.MaxConcurrent ?? 1, ReplicatedJob.TotalCompletions ?? 1);
  else coverNodes(slots);
}

/** Each update of a job begins it anew. */
export function dropEarlierIterations(slots: ServiceSlots, slot: Slot): void {
  for (const task of slot.tasks) {
    if (task.jobIteration !== slots.service.job?.iteration) discard(slots, slot, task);
  }
}

function discard(slots: ServiceSlots, slot: Slot, task: Slot["tasks"][number]): void {
  if (task.desired !== "remove") slots.change(slot, task, { desired: "remove", final: false });
}

function fillLowest(slots: ServiceSlots, first: number, count: number): void {
  for (let number = first, left = count; left > 0 && slots.pass.taskBudget > 0; number++) {
    if (isFilled(slots.at(number))) continue;
    slots.add(slots.at(number));
    left--;
  }
}

function scaleReplicas(slots: ServiceSlots, replicas: number): void {
  const filled = slots.all().filter(isFilled);
  fillLowest(slots, 1, replicas - filled.length);
  if (filled.length <= replicas) return;

  // Those that run are kept first, and of those an even share on each node.
  const seen = new Map<string | undefined, number>();
  const ranked = filled
    .map((slot) => ({ slot, task: wantedIn(slot).find(isRunning) }))
    .sort((a, b) => Number(a.slot.key) - Number(b.slot.key))
    .map(({ slot, task }) => {
      const rank = (seen.get(task?.nodeId) ?? 0) + 1;
      seen.set(task?.nodeId, rank);
      return { slot, rank: task ? rank : filled.length + rank };
    })
    .sort((a, b) => a.rank - b.rank);
  for (const { slot } of ranked.slice(replicas)) for (const task of slot.tasks) discard(slots, slot, task);
}

function runJob(slots: ServiceSlots, concurrent: number, total: number): void {
  const begun = slots.all().filter(isFilled);
  const active = begun.filter(({ tasks }) => tasks.some(isWanted));
  fillLowest(slots, 0, Math.min((concurrent || total) - active.length, total - begun.length));
}

function coverNodes(slots: ServiceSlots): void {
  for (const node of slots.pass.draft.state.nodes.values()) {
    if (slots.pass.taskBudget <= 0) return;
    const takesTasks = isUp(node) && node.spec.Availability === "active" && slots.fits(node);
    if (takesTasks && !isFilled(slots.at(node.id))) slots.add(slots.at(node.id));
  }
}
