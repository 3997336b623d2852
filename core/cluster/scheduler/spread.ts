import type { NodeRecord } from "../state/records.ts";
import type { NodeCapacity } from "./capacity.ts";

interface Branch {
  /** The service's tasks on the nodes below. */
  replicas: number;
  /** Breaks ties: a node's tasks of all services. */
  load: number;
  node?: NodeCapacity;
  /** From the emptiest on. */
  children: Branch[];
}

const byEmptiness = (a: Branch, b: Branch) => a.replicas - b.replicas || a.load - b.load;

/** Nodes grouped by each of a service's preferences in turn, so that every task goes down the emptiest branch. */
export class SpreadTree {
  readonly #root: Branch;

  constructor(
    serviceId: string,
    nodes: readonly NodeCapacity[],
    preferences: readonly ((node: NodeRecord) => string)[],
  ) {
    const grow = (members: readonly NodeCapacity[], depth: number): Branch => {
      const groupOf = preferences[depth];
      const children = groupOf
        ? [...Map.groupBy(members, ({ node }) => groupOf(node)).values()].map((group) => grow(group, depth + 1))
        : members.map((node) => ({
            replicas: node.replicas.get(serviceId) ?? 0,
            load: node.tasks,
            node,
            children: [],
          }));
      const replicas = children.reduce((sum, child) => sum + child.replicas, 0);
      return { replicas, load: 0, children: children.sort(byEmptiness) };
    };
    this.#root = grow(nodes, 0);
  }

  /** Counts a task to the best node that has room. One that has none is dropped, as nodes only fill up. */
  take(hasRoom: (node: NodeCapacity) => boolean, from = this.#root): NodeCapacity | undefined {
    if (from.node) return hasRoom(from.node) ? from.node : undefined;
    const { children } = from;
    for (let child = children.shift(); child; child = children.shift()) {
      const node = this.take(hasRoom, child);
      if (!node) continue;
      child.replicas++;
      if (child.node) child.load++;
      children.splice(placeFor(child, children), 0, child);
      return node;
    }
    return undefined;
  }
}

function placeFor(branch: Branch, sorted: readonly Branch[]): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (byEmptiness(sorted[middle] ?? branch, branch) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
