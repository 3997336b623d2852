import { setTimeout as sleep } from "node:timers/promises";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { isKind } from "#core/lib/errors";
import { SIGKILL } from "#core/linux/signals";
import { Tasks as Service } from "#generated/proto/containerd/tasks_pb";
import { type Connection, isConnectionLost } from "./connection.ts";

/** What containerd's clean-up after a dead shim amounts to: the process was killed. */
const LOST_EXIT_CODE = 137;
const SIGNAL_DEADLINE_MS = 5000;
const RETRY_PAUSE_MS = 100;

export interface Exit {
  code: number;
  at: Date;
}

/** A process in a container: its first one, or one that was added by exec. */
export class Process {
  /** On the host. Zero for an added process that has not started. */
  pid: number;
  /** Never rejects, and outlasts restarts of containerd. A process whose shim died counts as killed. */
  readonly exited: Promise<Exit>;
  hasExited = false;
  protected readonly connection: Connection;
  protected readonly key: { containerId: string; execId: string };
  protected readonly closing: AbortSignal;

  constructor(connection: Connection, key: { containerId: string; execId: string }, pid: number, closing: AbortSignal) {
    this.connection = connection;
    this.key = key;
    this.pid = pid;
    this.closing = closing;
    this.exited = this.#waitForExit().finally(() => {
      this.hasExited = true;
    });
  }

  async start(): Promise<void> {
    this.pid = (await this.connection.call(Service.method.start, this.key)).pid;
  }

  /** Fails with `notFound` when the process has already exited. */
  async signal(signal: number): Promise<void> {
    const send = () =>
      this.connection.call(Service.method.kill, { ...this.key, signal }, { deadlineMs: SIGNAL_DEADLINE_MS });
    // Any other signal could mean something else the second time.
    await send().catch((error: unknown) =>
      signal === SIGKILL && isConnectionLost(error) ? send() : Promise.reject(error),
    );
  }

  async resize(rows: number, columns: number): Promise<void> {
    await this.connection.call(Service.method.resizePty, { ...this.key, height: rows, width: columns });
  }

  /** The shim holds the input open, so the process sees its end only after this and after our own end is closed. */
  async closeStdin(): Promise<void> {
    await this.connection.call(Service.method.closeIO, { ...this.key, stdin: true });
  }

  async #waitForExit(): Promise<Exit> {
    while (!this.closing.aborted) {
      try {
        const report = await this.connection.call(Service.method.wait, this.key, { deadlineMs: Infinity });
        return { code: report.exitStatus, at: report.exitedAt ? timestampDate(report.exitedAt) : new Date() };
      } catch (error) {
        if (isKind(error, "notFound")) return { code: LOST_EXIT_CODE, at: new Date() };
        // containerd is away, which its watchdog logs.
        await sleep(RETRY_PAUSE_MS);
      }
    }
    // The daemon is leaving the process running, and the next one will hear of its exit.
    return new Promise(() => {});
  }
}
