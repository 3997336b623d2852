import { setTimeout as sleep } from "node:timers/promises";
import { fromBinary } from "@bufbuild/protobuf";
import type { Logger } from "pino";
import { withContext } from "#core/lib/errors";
import { Events, TaskOutOfMemorySchema } from "#generated/proto/containerd/events_pb";
import { Version } from "#generated/proto/containerd/version_pb";
import { Connection, NAMESPACE } from "./connection.ts";
import { MobyRecords } from "./moby-records.ts";
import { Snapshots } from "./snapshots.ts";
import { ContainerdSupervisor } from "./supervisor.ts";
import { Tasks } from "./tasks.ts";

const CONNECT_DEADLINE_MS = 30_000;
const RECONNECT_PAUSE_MS = 100;

export interface Containerd {
  readonly address: string;
  readonly namespace: string;
  readonly release: { version: string; revision: string };
  readonly tasks: Tasks;
  readonly snapshots: Snapshots;
  /** For the other clients in `core/containerd`. */
  readonly connection: Connection;
  /** Disconnects. Our own containerd is stopped too, unless containers are to be left running. */
  close(options: { leaveRunning: boolean }): Promise<void>;
}

interface Options {
  dataRoot: string;
  execRoot: string;
  /** The socket of a containerd that someone else runs. */
  address: string | undefined;
  log: Logger;
}

/** Connects to containerd. Unless `address` names one, it is started or adopted, and restarted whenever it dies. */
export async function openContainerd({ dataRoot, execRoot, address, log }: Options): Promise<Containerd> {
  const supervisor = address ? undefined : new ContainerdSupervisor(dataRoot, execRoot, log);
  await supervisor?.ensureRunning();
  const socketPath = supervisor?.socketPath ?? address?.replace(/^unix:\/\//, "") ?? "";
  const connection = new Connection(socketPath);
  const closing = new AbortController();
  const tasks = new Tasks(connection, closing.signal, supervisor && new MobyRecords(connection, log));

  /** The subscription breaks when containerd dies, so it is also the watchdog. */
  async function watch(): Promise<void> {
    const subscription = { filters: [`topic=="/tasks/oom",namespace==${NAMESPACE}`] };
    const settings = { deadlineMs: Number.POSITIVE_INFINITY, signal: closing.signal, failFast: true };
    for (let failures = 0; !closing.signal.aborted; failures++) {
      const since = Date.now();
      try {
        await supervisor?.ensureRunning();
        for await (const { event } of connection.stream(Events.method.subscribe, subscription, settings)) {
          if (event) tasks.reportOutOfMemory(fromBinary(TaskOutOfMemorySchema, event.value).containerId);
        }
      } catch (error) {
        if (Date.now() - since > 1000) failures = 0;
        if (!closing.signal.aborted && failures % 100 === 0) log.warn({ err: error }, "lost containerd; reconnecting");
      }
      await sleep(RECONNECT_PAUSE_MS);
    }
  }

  void watch();
  const { version, revision } = await connection
    .call(Version.method.version, {}, { deadlineMs: CONNECT_DEADLINE_MS })
    .catch((error: unknown) => {
      closing.abort();
      throw withContext(`cannot reach containerd at ${socketPath}`, error);
    });

  return {
    address: socketPath,
    namespace: NAMESPACE,
    release: { version, revision },
    tasks,
    snapshots: new Snapshots(connection),
    connection,
    async close({ leaveRunning }) {
      closing.abort();
      connection.close();
      if (!leaveRunning) await supervisor?.stop();
    },
  };
}
