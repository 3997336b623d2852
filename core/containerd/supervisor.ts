import { spawn } from "node:child_process";
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { systemError } from "#core/lib/errors";
import { signalPinned } from "#core/linux/pidfd";
import { startTimeOf } from "#core/linux/processes";
import { SIGKILL, SIGTERM } from "#core/linux/signals";

const START_DEADLINE_MS = 30_000;
const STOP_DEADLINE_MS = 5000;
const MAX_SOCKET_PATH = 104;

/** Plugins that Davit never calls, and that cost memory and start-up time. Unknown names are ignored by either release. */
const UNUSED_PLUGINS = [
  "io.containerd.grpc.v1.cri",
  "io.containerd.cri.v1.images",
  "io.containerd.cri.v1.runtime",
  "io.containerd.podsandbox.controller.v1.podsandbox",
  "io.containerd.nri.v1.nri",
  "io.containerd.internal.v1.opt",
  "io.containerd.internal.v1.restart",
  "io.containerd.monitor.container.v1.restart",
  ...["aufs", "blockfile", "btrfs", "devmapper", "erofs", "zfs"].map((name) => `io.containerd.snapshotter.v1.${name}`),
];

/** Davit's own containerd. It runs in its own session, so that it and its containers outlive a daemon that dies. */
export class ContainerdSupervisor {
  readonly socketPath: string;
  readonly #folder: string;
  readonly #dataFolder: string;
  readonly #log: Logger;

  constructor(dataRoot: string, execRoot: string, log: Logger) {
    this.#folder = join(execRoot, "containerd");
    this.#dataFolder = join(dataRoot, "containerd");
    this.socketPath = join(this.#folder, "containerd.sock");
    this.#log = log;
    if (`${this.socketPath}.ttrpc`.length > MAX_SOCKET_PATH) {
      throw systemError(`--exec-root is too long: ${this.socketPath}.ttrpc must fit in ${MAX_SOCKET_PATH} characters`);
    }
  }

  /** The files that containerd writes to before it can free anything. */
  get databases(): string[] {
    const files = ["io.containerd.metadata.v1.bolt/meta.db", "io.containerd.snapshotter.v1.overlayfs/metadata.db"];
    return files.map((file) => join(this.#dataFolder, file));
  }

  /** Adopts the containerd that an earlier daemon left, or starts one. Resolves when its socket exists. */
  async ensureRunning(): Promise<void> {
    if (!this.#find()) this.#start();
    const deadline = Date.now() + START_DEADLINE_MS;
    while (!existsSync(this.socketPath)) {
      if (!this.#find()) throw systemError(`containerd exited as it started: ${this.#logTail()}`);
      if (Date.now() > deadline) throw systemError(`containerd did not start in time: ${this.#logTail()}`);
      await sleep(3);
    }
  }

  async stop(): Promise<void> {
    for (const signal of [SIGTERM, SIGKILL]) {
      const pid = this.#find();
      if (!pid) return;
      signalPinned(pid, signal, () => this.#find() === pid);
      const deadline = Date.now() + STOP_DEADLINE_MS;
      while (this.#find() && Date.now() < deadline) await sleep(5);
    }
  }

  #path(name: string): string {
    return join(this.#folder, `containerd.${name}`);
  }

  /** The pid file also holds the start time, which tells our process from a later one with the same pid. */
  #find(): number | undefined {
    if (!existsSync(this.#path("pid"))) return undefined;
    const [pid, startTime] = readFileSync(this.#path("pid"), "utf8").split("\n");
    return startTime && startTimeOf(Number(pid)) === startTime ? Number(pid) : undefined;
  }

  #start(): void {
    mkdirSync(this.#folder, { recursive: true, mode: 0o711 });
    rmSync(this.socketPath, { force: true });
    writeFileSync(this.#path("toml"), this.#configuration());
    const output = openSync(this.#path("log"), "w", 0o600);
    // Left in place, NOTIFY_SOCKET would let containerd tell systemd that the daemon is ready.
    const { NOTIFY_SOCKET: _, ...env } = process.env;
    // The shell waits for a line before it becomes containerd. If we die before the pid is recorded, it exits instead,
    // so no containerd ever runs that a later start-up cannot find.
    const gate = 'read -r _ && exec containerd --log-level warn --config "$1" </dev/null';
    const child = spawn("/bin/sh", ["-c", gate, "sh", this.#path("toml")], {
      detached: true,
      stdio: ["pipe", output, output],
      // Shims write a file there for each exec, which must work when the data disk is full or hangs.
      env: { ...env, TMPDIR: this.#folder },
    });
    closeSync(output);
    child.on("error", (error) => this.#log.error({ err: error }, "cannot start containerd")).unref();
    if (child.pid) writeFileSync(this.#path("pid"), `${child.pid}\n${startTimeOf(child.pid)}\n`);
    // A shell that has died is noticed by `ensureRunning`.
    child.stdin?.on("error", () => {}).end("\n");
  }

  /** JSON strings and lists are valid TOML. Version 2 is the one that both 1.6 and 2.x read. */
  #configuration(): string {
    const quote = JSON.stringify;
    return [
      "version = 2",
      `root = ${quote(this.#dataFolder)}`,
      `state = ${quote(join(this.#folder, "state"))}`,
      `disabled_plugins = ${quote(UNUSED_PLUGINS)}`,
      "[grpc]",
      `address = ${quote(this.socketPath)}`,
      "",
    ].join("\n");
  }

  #logTail(): string {
    return readFileSync(this.#path("log"), "utf8").trim().split("\n").slice(-3).join("\n");
  }
}
