import type { GenericResource } from "#core/api/swarm-nodes";
import { isWanted } from "../state/queries.ts";
import type { NodeRecord, TaskRecord } from "../state/records.ts";
import { portKeyOf } from "../state/service-allocation.ts";

/** What one node has left. A task holds its share until it has ended, even while it is being stopped. */
export class NodeCapacity {
  readonly node: NodeRecord;
  /** Wanted tasks, in all and by service. */
  tasks = 0;
  readonly replicas = new Map<string, number>();
  #nanoCpus: number;
  #memoryBytes: number;
  #named: { Kind: string; Value: string }[];
  readonly #counted = new Map<string, number>();
  readonly #ports = new Set<string>();

  constructor(node: NodeRecord) {
    const { NanoCPUs = 0, MemoryBytes = 0, GenericResources = [] } = node.info.description.Resources;
    this.node = node;
    this.#nanoCpus = NanoCPUs;
    this.#memoryBytes = MemoryBytes;
    this.#named = GenericResources.flatMap(({ NamedResourceSpec }) => NamedResourceSpec ?? []);
    for (const { DiscreteResourceSpec: stock } of GenericResources) if (stock) this.#count(stock.Kind, stock.Value);
  }

  charge(task: TaskRecord): void {
    const { NanoCPUs = 0, MemoryBytes = 0 } = task.spec.Resources?.Reservations ?? {};
    this.#nanoCpus -= NanoCPUs;
    this.#memoryBytes -= MemoryBytes;
    for (const port of task.hostPorts) if (port.PublishedPort) this.#ports.add(portKeyOf(port));
    for (const { NamedResourceSpec: named, DiscreteResourceSpec: counted } of task.resources ?? []) {
      if (counted) this.#count(counted.Kind, -counted.Value);
      if (named) this.#named = this.#named.filter(({ Kind, Value }) => Kind !== named.Kind || Value !== named.Value);
    }
    if (!isWanted(task)) return;
    this.tasks++;
    this.replicas.set(task.serviceId, (this.replicas.get(task.serviceId) ?? 0) + 1);
  }

  hasPortsFor({ hostPorts }: TaskRecord): boolean {
    return !hostPorts.some((port) => this.#ports.has(portKeyOf(port)));
  }

  /** The generic resources that the task would get, or nothing when its reservations do not fit. */
  offerFor(task: TaskRecord): GenericResource[] | undefined {
    const { NanoCPUs = 0, MemoryBytes = 0, GenericResources = [] } = task.spec.Resources?.Reservations ?? {};
    if ((NanoCPUs && NanoCPUs > this.#nanoCpus) || (MemoryBytes && MemoryBytes > this.#memoryBytes)) return undefined;
    const offer: GenericResource[] = [];
    for (const { NamedResourceSpec: named, DiscreteResourceSpec: counted } of GenericResources) {
      const kind = (named ?? counted)?.Kind ?? "";
      const count = counted?.Value ?? 1;
      const free = this.#named.filter(
        (each) =>
          each.Kind === kind &&
          (!named || each.Value === named.Value) &&
          !offer.some(({ NamedResourceSpec }) => NamedResourceSpec === each),
      );
      if (free.length >= count) offer.push(...free.slice(0, count).map((NamedResourceSpec) => ({ NamedResourceSpec })));
      else if (counted && (this.#counted.get(kind) ?? 0) >= count) offer.push({ DiscreteResourceSpec: counted });
      else return undefined;
    }
    return offer;
  }

  #count(kind: string, change: number): void {
    this.#counted.set(kind, (this.#counted.get(kind) ?? 0) + change);
  }
}
