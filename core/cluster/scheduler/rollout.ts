import { messageOf } from "#core/lib/errors";
import { isGlobal, isRunning, isUp, milliseconds, withUpdateDefaults } from "../state/queries.ts";
import type { Rollout, TaskRecord } from "../state/records.ts";
import { checkReferences, endpointFor } from "../state/service-allocation.ts";
import { isFilled, type ServiceSlots, type Slot, wantedIn } from "./slots.ts";

type Config = ReturnType<typeof withUpdateDefaults>;

const isActive = (rollout: Rollout | undefined) =>
  rollout?.state === "updating" || rollout?.state === "rollback_started";
const isRollback = ({ state }: Rollout) => state.startsWith("rollback");

function isOutdated(slots: ServiceSlots, slot: Slot): boolean {
  const newest = slot.tasks.at(-1);
  if (!newest || !isFilled(slot) || (newest.final && slots.isCurrent(newest))) return false;
  return !wantedIn(slot).some((task) => slots.isCurrent(task));
}

function setRollout(slots: ServiceSlots, rollout: Rollout): void {
  slots.service = slots.pass.draft.update("services", slots.service, { rollout });
}

/** Replaces outdated tasks a few at a time. `ended` are the tasks that were found to have ended in this pass. */
export function rollOut(slots: ServiceSlots, ended: readonly TaskRecord[]): void {
  const { pass } = slots;
  const outdated = slots.all().filter((slot) => isOutdated(slots, slot));
  if (outdated.length > 0 && (!slots.service.rollout || slots.service.rollout.state.endsWith("completed"))) {
    setRollout(slots, { state: "updating", message: "update in progress", startedAt: pass.draft.now, failures: 0 });
  }
  const { rollout, spec } = slots.service;
  if (!rollout || !isActive(rollout)) return;
  const config = withUpdateDefaults(isRollback(rollout) ? spec.RollbackConfig : spec.UpdateConfig);
  const isOurs = (task: TaskRecord) => task.byUpdate && slots.isCurrent(task);
  const isWatched = ({ runningSince }: TaskRecord, span: number | undefined) =>
    runningSince === undefined || !pass.isPast(runningSince + milliseconds(span));

  const failed = ended.filter((task) => isOurs(task) && isWatched(task, config.Monitor));
  if (failed.length > 0 && !survivesFailures(slots, rollout, config, failed)) return;

  const replaced = slots.all().flatMap((slot) => wantedIn(slot).filter(isOurs));
  const underWay = replaced.filter((task) => isWatched(task, outdated.length > 0 ? config.Delay : 0));
  const room = Math.min((config.Parallelism || outdated.length) - underWay.length, pass.taskBudget);
  // Those that serve nobody go first.
  outdated.sort((a, b) => Number(wantedIn(a).some(isRunning)) - Number(wantedIn(b).some(isRunning)));
  for (const slot of outdated.slice(0, Math.max(room, 0))) replace(slots, slot, config);

  if (outdated.length > 0 || replaced.some((task) => isWatched(task, config.Monitor))) return;
  const [state, message] = isRollback(rollout)
    ? (["rollback_completed", "rollback completed"] as const)
    : (["completed", "update completed"] as const);
  setRollout(slots, { ...rollout, state, message, completedAt: pass.draft.now });
}

function replace(slots: ServiceSlots, slot: Slot, { Order }: Config): void {
  const node = slots.pass.draft.state.nodes.get(`${slot.key}`);
  const hasSuccessor = !isGlobal(slots.service.spec) || (node !== undefined && isUp(node) && slots.fits(node));
  for (const task of wantedIn(slot)) {
    const staysMeanwhile = hasSuccessor && Order === "start-first" && isRunning(task);
    if (!staysMeanwhile) slots.change(slot, task, { desired: "shutdown" });
  }
  const newest = slot.tasks.at(-1);
  if (hasSuccessor) slots.add(slot, { byUpdate: true });
  else if (newest?.final) slots.change(slot, newest, { final: false });
}

/** Counts failures, and pauses or rolls back when there are too many. */
function survivesFailures(slots: ServiceSlots, rollout: Rollout, config: Config, failed: TaskRecord[]): boolean {
  const failures = rollout.failures + failed.length;
  const tolerated = failures / slots.all().filter(isFilled).length <= config.MaxFailureRatio;
  if (tolerated || config.FailureAction === "continue") {
    setRollout(slots, { ...rollout, failures });
    return true;
  }
  const cause = `due to failure or early termination of task ${failed[0]?.id}`;
  if (isRollback(rollout)) {
    setRollout(slots, { ...rollout, failures, state: "rollback_paused", message: `rollback paused ${cause}` });
    return false;
  }
  let message = `update paused ${cause}`;
  try {
    if (config.FailureAction === "rollback" && rollBack(slots, `update rolled back ${cause}`)) return false;
  } catch (error) {
    message += `; it cannot be rolled back: ${messageOf(error)}`;
  }
  setRollout(slots, { ...rollout, failures, state: "paused", message });
  return false;
}

function rollBack(slots: ServiceSlots, message: string): boolean {
  const { service, pass } = slots;
  if (!service.previous) return false;
  const { spec, credentials } = service.previous;
  checkReferences(pass.draft.state, spec);
  slots.service = pass.draft.update("services", service, {
    spec,
    credentials,
    previous: undefined,
    ...endpointFor(pass.draft.state, pass.addresses, spec, service),
    rollout: { state: "rollback_started", message, startedAt: pass.draft.now, failures: 0 },
  });
  return true;
}
