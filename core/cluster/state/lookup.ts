import { invalid, notFound, systemError } from "#core/lib/errors";
import { taskNameOf } from "./queries.ts";
import type { Records, State, Stored } from "./records.ts";

type Named = "nodes" | "services" | "tasks" | "secrets" | "configs" | "networks";

const NAMES: { [Each in Named]: (record: Records[Each], state: State) => string } = {
  nodes: ({ spec, facts }) => spec.Name || facts.description.Hostname,
  services: ({ spec }) => spec.Name,
  tasks: (task, state) => taskNameOf(state.services.get(task.serviceId)?.spec.Name ?? task.serviceId, task),
  secrets: ({ spec }) => spec.Name,
  configs: ({ spec }) => spec.Name,
  networks: ({ spec }) => spec.name,
};

export const nameOf = <Each extends Named>(state: State, kind: Each, record: Records[Each]): string =>
  NAMES[kind](record, state);

/** Names are unique whatever their case, since they are names in DNS too. */
export function named<Each extends Named>(state: State, kind: Each, name: string): Records[Each][] {
  const wanted = name.toLowerCase();
  const records: Iterable<Records[Each]> = state[kind].values();
  return [...records].filter((record) => nameOf(state, kind, record).toLowerCase() === wanted);
}

/** By ID, name or unique ID prefix. */
export function find<Each extends Named>(state: State, kind: Each, reference: string): Records[Each] | undefined {
  const records: ReadonlyMap<string, Records[Each]> = state[kind];
  if (records.has(reference) || !reference) return records.get(reference);
  let matches = named(state, kind, reference);
  if (matches.length === 0) matches = [...records.values()].filter(({ id }) => id.startsWith(reference));
  if (matches.length > 1)
    throw invalid(`${kind.slice(0, -1)} ${reference} is ambiguous (${matches.length} matches found)`);
  return matches[0];
}

export function get<Each extends Named>(state: State, kind: Each, reference: string): Records[Each] {
  const record = find(state, kind, reference);
  if (!record) throw notFound(`${kind.slice(0, -1)} ${reference} not found`);
  return record;
}

/** Clients retry on these words and on dockerd's status for them, which is 500. */
export function requireVersion(record: Stored, version: number): void {
  if (record.version === version) return;
  throw systemError(
    `update out of sequence: it is based on version ${version}, and the current one is ${record.version}`,
  );
}
