import { hasEnded, isUp, isWanted } from "../state/queries.ts";
import { swarmOf, type TaskRecord } from "../state/records.ts";
import type { SchedulerPass } from "./pass.ts";

/** A task on a node that has been down for this long gives up its addresses. */
const ORPHAN_AFTER_MS = 24 * 3_600_000;

/** Deletes those of one slot's tasks that nobody needs to see any more, and gives the rest. */
export function reap(pass: SchedulerPass, tasks: readonly TaskRecord[]): readonly TaskRecord[] {
  if (tasks.every(isWanted)) return tasks;
  const { draft } = pass;
  const limit = swarmOf(draft.state).spec.Orchestration.TaskHistoryRetentionLimit ?? -1;
  // The newest always stays, as it tells whether the slot is to be filled again.
  const excess = limit < 0 ? 0 : tasks.length - Math.max(limit, 1);
  return tasks.flatMap((task, index) => {
    if (isWanted(task)) return task;
    const node = draft.state.nodes.get(task.nodeId ?? "");
    const keepsSlot = task.final && index === tasks.length - 1 && (node || task.slot !== undefined);
    const isOver = task.desired === "remove" ? hasEnded(task) || !isUp(node) : hasEnded(task) && index < excess;
    if (!keepsSlot && (isOver || !node || task.status.State === "pending")) {
      draft.remove("tasks", task.id);
      return [];
    }
    if (hasEnded(task) || isUp(node) || (node && !pass.isPast(task.updatedAt + ORPHAN_AFTER_MS))) return task;
    return draft.update("tasks", task, { status: pass.status("orphaned", "its node is gone") });
  });
}
