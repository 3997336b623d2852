import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import type { Logger } from "pino";
import { Condition, repeatUntilAborted } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import type { ExternalStore } from "../config.ts";
import { resolveEndpoint } from "../membership/endpoints.ts";
import { EtcdClient } from "./client.ts";
import { withLease } from "./lease.ts";

export function connectExternal({ endpoints, tls }: ExternalStore): EtcdClient {
  return new EtcdClient({
    endpoints,
    tls: tls && { ca: readFileSync(tls.caFile), cert: readFileSync(tls.certFile), key: readFileSync(tls.keyFile) },
  });
}

/** Keeps this engine listed in an existing etcd for as long as it runs, whether or not it is in a swarm. */
export function advertise(store: ExternalStore, log: Logger): AsyncDisposable {
  const etcd = connectExternal(store);
  const stopping = new AbortController();
  const leaseOptions = { seconds: store.ttlSeconds, renewEveryMs: store.heartbeatSeconds * 1000 };
  const stayListed = () =>
    withLease(etcd, leaseOptions, stopping.signal, async (lease, held) => {
      const address = `${resolveEndpoint("--cluster-advertise", store.advertise)}`;
      const value = Buffer.from(JSON.stringify({ address, hostname: hostname() }));
      await etcd.transact({
        success: [{ put: { key: `${store.prefix}${store.enginesPath}/${address}`, value, lease } }],
      });
      await new Condition().until(() => false, held);
    });
  const report = (error: unknown) => log.warn(`cannot advertise this engine in the cluster store: ${messageOf(error)}`);
  const running = repeatUntilAborted(stopping.signal, stayListed, report, Math.min(leaseOptions.renewEveryMs, 5000));
  return {
    async [Symbol.asyncDispose]() {
      stopping.abort();
      await running;
      etcd.close();
    },
  };
}
