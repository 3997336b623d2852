import { sleepUnlessAborted } from "#core/lib/concurrency";
import { Lease } from "#generated/proto/etcd/etcd_pb";
import type { Etcd } from "./client.ts";

const RETRY_MS = 200;

export interface LeaseTerms {
  seconds: number;
  renewEveryMs: number;
}

/**
 * Runs `work` under a lease that is renewed meanwhile and revoked afterwards. Its signal aborts with `stopping`, when
 * etcd says that the lease is over, and when etcd has been silent for so long that it may be.
 */
export async function underLease(
  etcd: Etcd,
  terms: LeaseTerms,
  stopping: AbortSignal,
  work: (lease: bigint, held: AbortSignal) => Promise<void>,
): Promise<void> {
  const { id, seconds } = await etcd.call(Lease.method.leaseGrant, { seconds: BigInt(terms.seconds) });
  const over = new AbortController();
  const held = AbortSignal.any([stopping, over.signal]);
  // An election in etcd stops the clock of every lease, so one is given up only after twice its length.
  const silence = setTimeout(() => over.abort(), Number(seconds) * 2000);
  const renewing = (async () => {
    for (let pause = terms.renewEveryMs; ; ) {
      await sleepUnlessAborted(pause, held);
      if (held.aborted) return;
      const alive = await renew(etcd, id).catch(() => undefined);
      if (alive) silence.refresh();
      if (alive === false) over.abort();
      pause = alive ? terms.renewEveryMs : RETRY_MS;
    }
  })();
  try {
    await work(id, held);
  } finally {
    over.abort();
    await Promise.all([renewing, etcd.call(Lease.method.leaseRevoke, { id }, 1000).catch(() => {})]);
    clearTimeout(silence);
  }
}

async function renew(etcd: Etcd, id: bigint): Promise<boolean | undefined> {
  for await (const { seconds } of etcd.stream(Lease.method.leaseKeepAlive, { id }, AbortSignal.timeout(1500))) {
    return seconds > 0n;
  }
  return undefined;
}
