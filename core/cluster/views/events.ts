import type { EngineEvent } from "#core/events";
import { roleOf } from "../state/queries.ts";
import type { RecordKind, RecordTypes, StoredRecord } from "../state/records.ts";

interface Description {
  name: string;
  /** Those that change are reported as `<key>.old` and `<key>.new`. */
  traits?: Record<string, string | number | undefined>;
}

const DESCRIBERS: { [Each in RecordKind]?: [EngineEvent["type"], (record: RecordTypes[Each]) => Description] } = {
  secrets: ["secret", ({ spec }) => ({ name: spec.Name })],
  configs: ["config", ({ spec }) => ({ name: spec.Name })],
  networks: ["network", ({ spec }) => ({ name: spec.name })],
  services: [
    "service",
    ({ spec, rollout }) => ({
      name: spec.Name,
      traits: {
        image: spec.TaskTemplate.ContainerSpec?.Image,
        replicas: spec.Mode.Replicated?.Replicas,
        updatestate: rollout?.state,
      },
    }),
  ],
  nodes: [
    "node",
    (node) => ({
      name: node.info.description.Hostname,
      traits: {
        availability: node.spec.Availability,
        role: roleOf(node),
        desiredrole: node.spec.Role,
        state: node.status.State,
      },
    }),
  ],
};

/** What every manager tells its subscribers of a change in the swarm. */
export function eventFor<Each extends RecordKind>(
  kind: Each,
  before: StoredRecord | undefined,
  after: StoredRecord | undefined,
): EngineEvent | undefined {
  const describer = DESCRIBERS[kind];
  const id = (after ?? before)?.id;
  if (!describer || !id) return undefined;
  const [type, describe] = describer;
  const [was, is] = [before, after].map((record) => record && describe(record as RecordTypes[Each]));
  const attributes: Record<string, string> = { name: (is ?? was)?.name ?? "" };
  for (const [key, value] of was ? Object.entries(is?.traits ?? {}) : []) {
    const old = was?.traits?.[key];
    if (value === old) continue;
    if (old !== undefined) attributes[`${key}.old`] = `${old}`;
    if (value !== undefined) attributes[`${key}.new`] = `${value}`;
  }
  return { type, id, attributes, scope: "swarm", action: !was ? "create" : is ? "update" : "remove" };
}
