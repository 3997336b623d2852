import { invalid, notFound, systemError } from "#core/lib/errors";
import { taskNameOf } from "./queries.ts";
import type { RecordMaps, RecordTypes, StoredRecord } from "./records.ts";

type Named = "nodes" | "services" | "tasks" | "secrets" | "configs" | "networks";

const NAMES: { [Each in Named]: (record: RecordTypes[Each], state: RecordMaps) => string } = {
  nodes: ({ spec, info }) => spec.Name || info.description.Hostname,
  services: ({ spec }) => spec.Name,
  tasks: (task, state) => taskNameOf(state.services.get(task.serviceId)?.spec.Name ?? task.serviceId, task),
  secrets: ({ spec }) => spec.Name,
  configs: ({ spec }) => spec.Name,
  networks: ({ spec }) => spec.name,
};

export const nameOf = <Each extends Named>(state: RecordMaps, kind: Each, record: RecordTypes[Each]): string =>
  NAMES[kind](record, state);

/** Names are unique whatever their case, since they are names in DNS too. */
export function recordsNamed<Each extends Named>(state: RecordMaps, kind: Each, name: string): RecordTypes[Each][] {
  const wanted = name.toLowerCase();
  const records: Iterable<RecordTypes[Each]> = state[kind].values();
  return [...records].filter((record) => nameOf(state, kind, record).toLowerCase() === wanted);
}

/** By ID, name or unique ID prefix. */
export function findRecord<Each extends Named>(
  state: RecordMaps,
  kind: Each,
  reference: string,
): RecordTypes[Each] | undefined {
  const records: ReadonlyMap<string, RecordTypes[Each]> = state[kind];
  if (records.has(reference) || !reference) return records.get(reference);
  let matches = recordsNamed(state, kind, reference);
  if (matches.length === 0) matches = [...records.values()].filter(({ id }) => id.startsWith(reference));
  if (matches.length > 1)
    throw invalid(`${kind.slice(0, -1)} ${reference} is ambiguous (${matches.length} matches found)`);
  return matches[0];
}

export function getRecord<Each extends Named>(state: RecordMaps, kind: Each, reference: string): RecordTypes[Each] {
  const record = findRecord(state, kind, reference);
  if (!record) throw notFound(`${kind.slice(0, -1)} ${reference} not found`);
  return record;
}

/** Clients retry on these words and on dockerd's status for them, which is 500. */
export function requireVersion(record: StoredRecord, version: number): void {
  if (record.version === version) return;
  throw systemError(
    `update out of sequence: it is based on version ${version}, and the current one is ${record.version}`,
  );
}
