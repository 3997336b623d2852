import type { Placement } from "#core/api/swarm-tasks";
import { invalid } from "#core/lib/errors";
import { canonicalAddress, Subnet } from "#core/linux/ip-address";
import { roleOf } from "../state/queries.ts";
import type { NodeRecord } from "../state/records.ts";

type Attribute = (node: NodeRecord) => string;
export type NodeTest = (node: NodeRecord) => boolean;

const ATTRIBUTES = new Map<string, Attribute>([
  ["node.id", ({ id }) => id],
  ["node.hostname", ({ info }) => info.description.Hostname],
  ["node.ip", ({ status }) => status.Addr],
  ["node.role", roleOf],
  ["node.platform.os", ({ info }) => info.description.Platform.OS ?? ""],
  ["node.platform.arch", ({ info }) => info.description.Platform.Architecture ?? ""],
]);

const ARCHITECTURES = new Map([
  ["x86_64", "amd64"],
  ["aarch64", "arm64"],
]);
const architectureOf = (name = "") => ARCHITECTURES.get(name) ?? name;

/** Reads `node.labels.KEY` or `engine.labels.KEY`. A label that a node lacks is empty. */
export function labelAttribute(descriptor: string): Attribute | undefined {
  const [, owner, key] = /^(node|engine)\.labels\.(.+)$/i.exec(descriptor) ?? [];
  if (!key) return undefined;
  return ({ spec, info }) => {
    const labels = (owner?.toLowerCase() === "node" ? spec.Labels : info.description.Engine.Labels) ?? {};
    return Object.hasOwn(labels, key) ? (labels[key] ?? "") : "";
  };
}

const attributeOf = (key: string) => ATTRIBUTES.get(key.toLowerCase()) ?? labelAttribute(key);

/** Names the constraints that no node can meet, since their keys are unknown. */
export function constraintWarnings(placement: Placement | undefined): string[] {
  const keys = `${[...ATTRIBUTES.keys()].join(", ")}, node.labels.*, engine.labels.*`;
  return (placement?.Constraints ?? [])
    .filter((text) => !attributeOf(text.split(/[=!]=/, 1)[0]?.trim() ?? ""))
    .map((text) => `no node can meet the constraint ${JSON.stringify(text)}: the key must be one of ${keys}`);
}

function parseConstraint(text: string): NodeTest {
  const operator = /[=!]=/.exec(text);
  const key = text.slice(0, operator?.index).trim();
  const value = text.slice((operator?.index ?? 0) + 2).trim();
  const refusal = (reason: string) => invalid(`invalid constraint ${JSON.stringify(text)}: ${reason}`);
  if (!operator) throw refusal("constraint expected one operator from ==, !=");
  if (!value) throw refusal("it has no value");
  const attribute = attributeOf(key);
  if (!attribute) return () => false;
  const block = key.toLowerCase() === "node.ip" ? Subnet.parse(value) : undefined;
  const wanted = value.toLowerCase();
  const matches = (actual: string) =>
    block ? canonicalAddress(actual) !== undefined && block.contains(actual) : actual.toLowerCase() === wanted;
  return (node) => matches(attribute(node)) === (operator[0] === "==");
}

/** Throws `invalid` for a constraint that cannot be read. */
export function constraintTest(placement: Placement | undefined): NodeTest {
  const tests = (placement?.Constraints ?? []).map(parseConstraint);
  return (node) => tests.every((test) => test(node));
}

export function platformTest(placement: Placement | undefined): NodeTest {
  const platforms = placement?.Platforms ?? [];
  return ({ info: { description } }) =>
    platforms.length === 0 ||
    platforms.some(
      ({ OS, Architecture }) =>
        (!OS || OS === description.Platform.OS) &&
        (!Architecture || architectureOf(Architecture) === architectureOf(description.Platform.Architecture)),
    );
}

export function placementTest(placement: Placement | undefined): NodeTest {
  const [constraints, platform] = [constraintTest(placement), platformTest(placement)];
  return (node) => constraints(node) && platform(node);
}
