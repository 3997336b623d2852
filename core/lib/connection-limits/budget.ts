import { libcCall } from "#core/lib/syscalls/libc";
import { ConnectionLimit } from "./connection-limit.ts";

const RLIMIT_NOFILE = 7;
const getrlimit = libcCall<[number, Int32Array]>("int getrlimit(int, void *)");

/**
 * What each kind of connection may have: a percentage of the descriptor limit, and a number that bounds its memory.
 * The percentages leave a quarter to containers, files and containerd.
 */
const SHARES = {
  unixApi: { percent: 25, most: 8192 },
  tcpApi: { percent: 8, most: 4096 },
  metrics: { percent: 1, most: 64 },
  // Each takes two descriptors.
  relayedTcp: { percent: 10, most: 8192 },
  relayedUdp: { percent: 4, most: 4096 },
  dnsClients: { percent: 5, most: 1024 },
  dnsUpstreams: { percent: 5, most: 1024 },
  swarmAnonymous: { percent: 2, most: 256 },
  swarmNodes: { percent: 5, most: 4096 },
} as const;

export type ConnectionKind = keyof typeof SHARES;

const limits = new Map<ConnectionKind, ConnectionLimit>();

export function descriptorLimit(): number {
  const softAndHard = new Int32Array(4);
  getrlimit(RLIMIT_NOFILE, softAndHard);
  return softAndHard[0] ?? 0;
}

/** The process's one limit for that kind, since its descriptors are one pool. */
export function connectionLimit(kind: ConnectionKind): ConnectionLimit {
  const { percent, most } = SHARES[kind];
  const limit = limits.get(kind) ?? new ConnectionLimit(Math.min(Math.ceil((descriptorLimit() * percent) / 100), most));
  limits.set(kind, limit);
  return limit;
}
