import * as z from "zod";
import { StringMap } from "#core/api/common";
import { Availability, type SwarmSpec } from "#core/api/swarm";
import { NodeDescription } from "#core/api/swarm-nodes";
import type { SecretSpec } from "#core/api/swarm-secrets";
import { TaskStatus } from "#core/api/swarm-tasks";
import type { NetworkSpec } from "#core/networks";
import type { LoadBalancedService } from "#core/networks/drivers/overlay";
import type { Credentials } from "#core/registry";
import type { AttachmentRecord, Role, TaskRecord } from "../state/records.ts";

// What nodes say to managers: a POST of JSON to `/v1/<call>`, over mutual TLS.
// Nodes of different releases work together, so the names of calls and of their fields cannot change.

export const PATH_PREFIX = "/v1/";
/** Not a call: a manager upgrades this request to a connection to the other's etcd. */
export const TUNNEL = "tunnel";

const Text = z.string().max(4096);
const Address = z.union([z.ipv4(), z.ipv6()]);
const MAX_BYTES = 64 * 1024;
/** More than a node puts into one call. */
const MAX_LOG_LINES = 4096;

/** What one node says is shown to every client, whose parser must not choke on it. */
function isWithinLimits(value: unknown): boolean {
  let fits = true;
  let values = 0;
  const text = JSON.stringify(value, (_, item) => {
    fits &&= ++values < MAX_BYTES && (typeof item !== "number" || Number.isSafeInteger(item));
    return fits ? item : undefined;
  });
  return fits && text.length <= MAX_BYTES;
}

const Status = TaskStatus.extend({ Timestamp: z.iso.datetime() }).refine(
  isWithinLimits,
  "a task's status is too large",
);

const ReportedNodeInfo = z
  .object({
    description: NodeDescription.omit({ TLSInfo: true }),
    address: z.string().regex(/^([\d.]{7,15}|\[[\da-f:]{2,39}\]):\d{1,5}$/),
    dataAddress: Address,
    externalStore: z.boolean(),
  })
  .refine(isWithinLimits, "a node's description is too large");

const Nanoseconds = z.string().regex(/^\d{1,20}$/);

const LogQuery = z.object({
  kind: z.enum(["services", "tasks"]),
  target: Text,
  stdout: z.boolean(),
  stderr: z.boolean(),
  follow: z.boolean(),
  tail: z.number().optional(),
  since: Nanoseconds.optional(),
});
export type LogQuery = z.infer<typeof LogQuery>;

const LogLine = z.object({
  taskId: Text,
  stream: z.enum(["stdout", "stderr"]),
  time: Nanoseconds,
  text: z.base64(),
  attributes: StringMap,
});
export type LogLine = z.infer<typeof LogLine>;

const EmptyRequest = z.object({});
const ById = z.object({ id: Text });

/** Each call with who may make it, and what it takes. A worker is not trusted, so all that it sends is checked. */
export const CALLS = {
  authority: ["anyone", EmptyRequest],
  join: ["anyone", z.object({ token: Text, publicKey: Text, facts: ReportedNodeInfo, availability: Availability })],

  poll: ["node", z.object({ tag: Text, facts: ReportedNodeInfo })],
  report: [
    "node",
    z.object({
      statuses: z.array(z.object({ id: Text, status: Status })).max(100),
    }),
  ],
  locate: ["node", EmptyRequest],
  beat: ["node", EmptyRequest],
  awaitSpread: ["node", EmptyRequest],
  attach: [
    "node",
    z.object({
      network: Text,
      containerId: Text,
      names: z.array(z.string().max(255)).max(64),
      address: z.ipv4().optional(),
    }),
  ],
  detach: ["node", ById],
  publishLogs: [
    "node",
    z.object({ id: Text, lines: z.array(LogLine).max(MAX_LOG_LINES), done: z.boolean(), problem: Text.optional() }),
  ],
  depart: ["node", EmptyRequest],

  enlist: ["manager", EmptyRequest],
  command: ["manager", z.object({ name: Text, given: z.unknown() })],
  openLogs: ["manager", LogQuery],
  readLogs: ["manager", ById],
  closeLogs: ["manager", ById],
} as const;

export type CallName = keyof typeof CALLS;
export type RequestOf<Name extends CallName> = z.infer<(typeof CALLS)[Name][1]>;

export interface Replies {
  /** The CA's certificate, for a node that knows only its digest. */
  authority: string;
  join: { nodeId: string; clusterId: string; role: Role; certificate: string; managers: ManagerContact[] };
  /** Comes when the assignment differs from that of the given tag, and otherwise after one heartbeat period. */
  poll: { tag: string; assignment?: Assignment; certificate?: string };
  report: undefined;
  /** Any manager answers this, for a node that has been away while the leader was promoted. */
  locate: ManagerContact[];
  /** A heartbeat, for while the node is too busy to poll. */
  beat: undefined;
  /** Comes when every node that is up has applied the state as it was at the call. */
  awaitSpread: undefined;
  attach: AttachmentRecord;
  detach: undefined;
  /** Whether anybody still reads. */
  publishLogs: boolean;
  /** The node is leaving the swarm. */
  depart: undefined;
  /** Adds the caller's etcd member, and gives it what a manager needs. `seat` is that member's name, and `founders` are those of all members. */
  enlist: { seat: string; founders: string[]; dataKey: string; unlockKey?: string; raft: SwarmSpec["Raft"] };
  command: unknown;
  openLogs: string;
  readLogs: { lines: (LogLine & { nodeId: string; serviceId: string })[]; done: boolean; problems: string[] };
  closeLogs: undefined;
}

export interface ManagerContact {
  nodeId: string;
  address: string;
  publicKey: string;
  /** The name of its etcd member. */
  seat: string;
}

/** Everything that one node is to know. */
export interface Assignment {
  managers: ManagerContact[];
  heartbeatMs: number;
  tasks: AssignedTask[];
  /** The secrets and configs of those of its tasks that may still start, by ID. */
  files: Record<string, SecretSpec>;
  networks: AssignedNetwork[];
  /** Those of its own containers. */
  attachments: AttachmentRecord[];
  logs: (LogQuery & { id: string })[];
}

export interface AssignedTask {
  task: TaskRecord;
  service: { name: string; labels: Record<string, string> };
  credentials?: Credentials;
  networks: { id: string; name: string; address?: string; options?: Record<string, string> }[];
}

/** An overlay network as every node on it sees it. */
export interface AssignedNetwork {
  id: string;
  spec: NetworkSpec;
  dataPathPort: number;
  /** Every address in use, with the node that has it. A node's own address for balancing is marked. */
  peers: { address: string; nodeId: string; via: string; balances?: boolean }[];
  /** In lower case. */
  names: [name: string, addresses: string[]][];
  balancing: LoadBalancedService[];
}
