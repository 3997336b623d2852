// The format of `swarm/node.json`.
import * as z from "zod";
import { SwarmSpec } from "#core/api/swarm";
import { invalid, systemError, withContext } from "#core/lib/errors";
import { parseRecord } from "#core/store";
import type { TlsKeys } from "../rpc/client.ts";
import type { ManagerContact } from "../rpc/protocol.ts";
import { seal, unseal } from "../security/sealing.ts";
import { keyIn } from "../security/tokens.ts";
import type { NodeAddresses } from "./endpoints.ts";

const FORMAT = 1;
const LABEL = "node identity";

/** What a node keeps while it is a manager. */
export interface ManagerState {
  etcdName: string;
  /** Encrypts everything in etcd. In base64. */
  dataKey: string;
  raft: SwarmSpec["Raft"];
  external: boolean;
}

export interface NodeCredentials {
  nodeId: string;
  clusterId: string;
  tls: TlsKeys;
  addresses: NodeAddresses;
  /** As last heard. They are whom it calls after a restart, and the only ones that may reach its etcd. */
  managers: ManagerContact[];
  managerState?: ManagerState;
  /** While it is set, all of this is on disk only under that key. */
  unlockKey?: string;
}

// The released spellings: `papers` for the credentials, `office` for `managerState`, and `seat` for `etcdName`.
const StoredCredentials = z.object({
  nodeId: z.string(),
  clusterId: z.string(),
  tls: z.object({ ca: z.string(), cert: z.string(), key: z.string() }),
  addresses: z.object({ listen: z.string(), advertise: z.string(), data: z.string() }),
  managers: z.array(z.object({ nodeId: z.string(), address: z.string(), publicKey: z.string(), seat: z.string() })),
  office: z
    .object({ seat: z.string(), dataKey: z.string(), raft: SwarmSpec.shape.Raft, external: z.boolean() })
    .optional(),
  unlockKey: z.string().optional(),
});
type StoredCredentials = z.infer<typeof StoredCredentials>;

const Header = z.object({ format: z.number(), sealed: z.string().optional() });
const Unsealed = z.object({ papers: StoredCredentials });

export function encodeIdentity(credentials: NodeCredentials): string {
  const papers = toStored(credentials);
  if (!papers.unlockKey) return JSON.stringify({ format: FORMAT, papers });
  const sealed = seal(keyIn(papers.unlockKey), LABEL, JSON.stringify(papers)).toString("base64");
  return JSON.stringify({ format: FORMAT, sealed });
}

/** Gives nothing for a file that is locked, unless a key is given. */
export function decodeIdentity(path: string, text: string, unlockKey?: string): NodeCredentials | undefined {
  const parse = <Value>(json: string, schema: z.ZodType<Value>) => {
    try {
      return parseRecord(json, schema);
    } catch (error) {
      throw withContext(`${path} is damaged`, error);
    }
  };
  const { format, sealed } = parse(text, Header);
  if (format !== FORMAT) throw systemError(`${path} has format ${format}, which this release cannot read`);
  if (sealed === undefined) return fromStored(parse(text, Unsealed).papers);
  return unlockKey === undefined ? undefined : fromStored(parse(unlock(sealed, unlockKey), StoredCredentials));
}

function toStored({ managerState, ...rest }: NodeCredentials): StoredCredentials {
  if (!managerState) return rest;
  const { etcdName, ...others } = managerState;
  return { ...rest, office: { seat: etcdName, ...others } };
}

function fromStored({ office, ...rest }: StoredCredentials): NodeCredentials {
  if (!office) return rest;
  const { seat, ...others } = office;
  return { ...rest, managerState: { etcdName: seat, ...others } };
}

function unlock(sealed: string, unlockKey: string): string {
  const key = keyIn(unlockKey);
  try {
    return unseal(key, LABEL, Buffer.from(sealed, "base64"));
  } catch {
    throw invalid("invalid key: the swarm could not be unlocked with it");
  }
}
