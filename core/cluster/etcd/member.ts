import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Logger } from "pino";
import type { SwarmSpec } from "#core/api/swarm";
import { repeatUntilAborted, settlesWithin } from "#core/lib/concurrency";
import { messageOf, systemError } from "#core/lib/errors";
import { exists, rm } from "#core/lib/fs";
import { findProgram } from "#core/linux/processes";

const TICK_MS = 100;
const STOP_TIMEOUT_MS = 1500;
const RESTART_PAUSE_MS = 1000;
const KEPT_OUTPUT = 2000;

// etcd wants a port even in the URL of a Unix socket, and takes `host:port` as a file in its working directory.
export const socketNameOf = (etcdName: string): string => `${etcdName}:0`;
export const peerUrlOf = (etcdName: string): string => `unix://${socketNameOf(etcdName)}`;
export const etcdNameOf = ({ peerUrls: [url = ""] }: { peerUrls: string[] }): string => url.slice("unix://".length, -2);
export const CLIENT_SOCKET = socketNameOf("client");

export interface MemberOptions {
  etcdName: string;
  /** The names of all members, this one's included. Asked only while it has no data. */
  initialMembers(): Promise<readonly string[]>;
  clusterId: string;
  raft: SwarmSpec["Raft"];
  /** Forgets the other members. */
  forceNewCluster: boolean;
  /** Both folders must exist. */
  dataFolder: string;
  /** Only root may enter it: whoever reaches the sockets in it is trusted. */
  socketFolder: string;
  log: Logger;
}

export function requireEtcd(): string {
  const program = findProgram("etcd");
  if (!program)
    throw systemError("a swarm manager needs etcd, which is not installed (Debian's package is etcd-server)");
  return program;
}

/** This manager's etcd. It has no network socket: its peers are reached through the daemon, so it ends with it. */
export class EtcdMember {
  #lastFailure: { message: string; at: number } | undefined;
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;

  constructor(options: MemberOptions) {
    const report = (error: unknown) => {
      this.#lastFailure = { message: messageOf(error), at: performance.now() };
      options.log.warn(messageOf(error));
    };
    let { forceNewCluster } = options;
    const runOnce = async () => {
      const forced = forceNewCluster;
      forceNewCluster = false;
      await this.#run({ ...options, forceNewCluster: forced });
    };
    this.#running = repeatUntilAborted(this.#stopping.signal, runOnce, report, RESTART_PAUSE_MS);
  }

  /** Why it exited, while it keeps doing so. */
  get failure(): string | undefined {
    const last = this.#lastFailure;
    return last && performance.now() - last.at < 3 * RESTART_PAUSE_MS ? last.message : undefined;
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#running;
  }

  async #run(options: MemberOptions): Promise<void> {
    const { socketFolder, etcdName } = options;
    const initialMembers = (await exists(`${options.dataFolder}/member/wal`))
      ? [etcdName]
      : await options.initialMembers();
    for (const name of [CLIENT_SOCKET, socketNameOf(etcdName)]) await rm(`${socketFolder}/${name}`, { force: true });
    this.#stopping.signal.throwIfAborted();
    const child = spawn("setpriv", ["--pdeathsig", "KILL", requireEtcd(), ...flagsOf(options, initialMembers)], {
      cwd: socketFolder,
      // A signal for the daemon's process group must leave the order of shutdown to the daemon.
      detached: true,
      stdio: ["ignore", "ignore", "pipe"],
      // etcd 3.4 refuses to start on anything but amd64 unless told the architecture's name.
      env: { PATH: process.env.PATH, ...(process.arch === "x64" ? {} : { ETCD_UNSUPPORTED_ARCH: process.arch }) },
    });
    let output = "";
    child.stderr.on("data", (chunk) => {
      output = (output + chunk).slice(-KEPT_OUTPUT);
    });
    const exited = once(child, "close");
    const stop = async () => {
      child.kill("SIGTERM");
      if (!(await settlesWithin(exited, STOP_TIMEOUT_MS))) child.kill("SIGKILL");
    };
    this.#stopping.signal.addEventListener("abort", stop);
    const [code, signal] = await exited.finally(() => this.#stopping.signal.removeEventListener("abort", stop));
    throw systemError(`etcd exited (${signal ?? code}): ${output.trim().split("\n").at(-1)}`);
  }
}

function flagsOf(
  { etcdName, clusterId, raft, forceNewCluster, dataFolder }: MemberOptions,
  initialMembers: readonly string[],
): string[] {
  const flags = {
    name: etcdName,
    "data-dir": dataFolder,
    "listen-client-urls": `unix://${CLIENT_SOCKET}`,
    "advertise-client-urls": `unix://${CLIENT_SOCKET}`,
    "listen-peer-urls": peerUrlOf(etcdName),
    "initial-advertise-peer-urls": peerUrlOf(etcdName),
    "initial-cluster": initialMembers.map((member) => `${member}=${peerUrlOf(member)}`).join(","),
    "initial-cluster-state": initialMembers.length > 1 ? "existing" : "new",
    "initial-cluster-token": clusterId,
    "force-new-cluster": forceNewCluster,
    "heartbeat-interval": (raft.HeartbeatTick ?? 1) * TICK_MS,
    "election-timeout": (raft.ElectionTick ?? 10) * TICK_MS,
    "snapshot-count": raft.SnapshotInterval ?? 10_000,
    "max-snapshots": (raft.KeepOldSnapshots ?? 0) + 1,
    // A member that comes back from a partition must not unseat the leader.
    "pre-vote": true,
    // The strict check refuses any change for five seconds after one. Learners and our own check keep the quorum.
    "strict-reconfig-check": false,
    "auto-compaction-mode": "revision",
    "auto-compaction-retention": 1000,
    "enable-grpc-gateway": false,
    logger: "zap",
    "log-level": "warn",
  };
  return Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
}
