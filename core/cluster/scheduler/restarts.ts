import {
  hasEnded,
  isGlobal,
  isJob,
  isRunning,
  isUp,
  isWanted,
  milliseconds,
  restartPolicyOf,
} from "../state/queries.ts";
import type { TaskRecord } from "../state/records.ts";
import { placementTest } from "./constraints.ts";
import { type ServiceSlots, type Slot, wantedIn } from "./slots.ts";

/** Whether its node can no longer keep it. */
function isStranded({ pass, fits }: ServiceSlots, { nodeId, spec }: TaskRecord): boolean {
  if (nodeId === undefined) return false;
  const node = pass.draft.state.nodes.get(nodeId);
  if (!node || !isUp(node) || node.spec.Availability === "drain") return true;
  // One that still suits the constraints that it was made with is moved by a rolling update instead.
  return !fits(node) && !placementTest(spec.Placement)(node);
}

/** Gives up the tasks that have ended or lost their node, and replaces them as the restart policy says. */
export function replaceLost(slots: ServiceSlots, slot: Slot): TaskRecord[] {
  const ended: TaskRecord[] = [];
  for (const task of wantedIn(slot)) {
    if (hasEnded(task)) ended.push(task);
    else if (!isStranded(slots, task)) continue;

    if (isJob(slots.service.spec) && task.status.State === "complete") {
      slots.change(slot, task, { desired: "complete", final: true });
    } else if (wantedIn(slot).at(-1) !== task || (isGlobal(slots.service.spec) && isStranded(slots, task))) {
      // It has a successor already, or can have none for as long as its node is unfit.
      slots.change(slot, task, { desired: "shutdown" });
    } else {
      const successor = successorOf(slots, task);
      slots.change(slot, task, { desired: "shutdown", final: !successor });
      if (successor) slots.add(slot, successor);
    }
  }
  return ended;
}

function successorOf(slots: ServiceSlots, task: TaskRecord): Pick<TaskRecord, "startAfter" | "restarts"> | undefined {
  const { now } = slots.pass.draft;
  const { Condition, Delay, MaxAttempts, Window } = restartPolicyOf(slots.service.spec.TaskTemplate);
  if (Condition === "none" || (Condition === "on-failure" && task.status.State === "complete")) return undefined;
  const earlier = slots.isCurrent(task) ? (task.restarts ?? []) : [];
  // The loss of a node is no fault of the task: it costs no attempt and no delay.
  if (!hasEnded(task)) return { restarts: earlier };
  const recent = earlier.filter((time) => !Window || time > now - milliseconds(Window));
  if (MaxAttempts && recent.length >= MaxAttempts) return undefined;
  return { startAfter: now + milliseconds(Delay), restarts: MaxAttempts ? [...recent, now] : undefined };
}

/** While a start-first update runs, a slot has two tasks. The old one goes once the new one runs. */
export function retireSuperseded(slots: ServiceSlots, slot: Slot): void {
  const wanted = wantedIn(slot);
  if (wanted.length < 2) return;
  const current = wanted.filter((task) => slots.isCurrent(task));
  const kept = current.find(isRunning) ?? current.at(-1) ?? wanted.findLast(isRunning) ?? wanted.at(-1);
  for (const task of wanted) {
    if (kept && task !== kept && (isRunning(kept) || !isRunning(task)))
      slots.change(slot, task, { desired: "shutdown" });
  }
}

/** Lets a waiting task start once its delay is over and the tasks that it replaces have stopped. */
export function releaseWaiting(slots: ServiceSlots, slot: Slot): void {
  const { pass } = slots;
  const isStopping = (task: TaskRecord) =>
    !isWanted(task) &&
    !hasEnded(task) &&
    task.status.State !== "pending" &&
    isUp(pass.draft.state.nodes.get(task.nodeId ?? ""));
  for (const task of slot.tasks) {
    if (task.desired === "ready" && pass.isPast(task.startAfter ?? 0) && !slot.tasks.some(isStopping)) {
      slots.change(slot, task, { desired: "running" });
    }
  }
}
