import { sleepUnlessAborted } from "#core/lib/concurrency";
import { Lease } from "#generated/proto/etcd/etcd_pb";
import type { EtcdClient } from "./client.ts";

const RETRY_MS = 200;

export interface LeaseOptions {
  seconds: number;
  renewEveryMs: number;
}

/**
 * Runs `work` under a lease that is renewed meanwhile and revoked afterwards. Its signal aborts with `stopping`, when
 * etcd says that the lease is over, and when etcd has been silent for so long that it may be.
 */
export async function withLease(
  etcd: EtcdClient,
  leaseOptions: LeaseOptions,
  stopping: AbortSignal,
  work: (lease: bigint, held: AbortSignal) => Promise<void>,
): Promise<void> {
  const { id, seconds } = await etcd.call(Lease.method.leaseGrant, { seconds: BigInt(leaseOptions.seconds) });
  const over = new AbortController();
  const held = AbortSignal.any([stopping, over.signal]);
  // An election in etcd stops the clock of every lease, so one is given up only after twice its length.
  const silence = setTimeout(() => over.abort(), Number(seconds) * 2000);
  const renewing = (async () => {
    for (let pause = leaseOptions.renewEveryMs; ; ) {
      await sleepUnlessAborted(pause, held);
      if (held.aborted) return;
      // A failed renewal is tried again, until `silence` gives the lease up.
      const alive = await renew(etcd, id).catch(() => undefined);
      if (alive) silence.refresh();
      if (alive === false) over.abort();
      pause = alive ? leaseOptions.renewEveryMs : RETRY_MS;
    }
  })();
  try {
    await work(id, held);
  } finally {
    over.abort();
    // A lease that cannot be revoked runs out by itself.
    await Promise.all([renewing, etcd.call(Lease.method.leaseRevoke, { id }, 1000).catch(() => {})]);
    clearTimeout(silence);
  }
}

async function renew(etcd: EtcdClient, id: bigint): Promise<boolean | undefined> {
  for await (const { seconds } of etcd.stream(Lease.method.leaseKeepAlive, { id }, AbortSignal.timeout(1500))) {
    return seconds > 0n;
  }
  return undefined;
}
