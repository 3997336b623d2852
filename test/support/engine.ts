import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readFileSync, symlinkSync } from "node:fs";
import { basename } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { apiClient } from "./api-client.ts";
import { PEERS, run, scratchFolder, tryRun, until } from "./host.ts";
import { HUB, startHub } from "./hub.ts";

/** `ENGINE=dockerd` runs the same tests against dockerd. */
export const ENGINE = process.env.ENGINE ?? "davit";
export const DAVITD = `${import.meta.dirname}/../../core/daemon/davitd`;

/** A test of what Davit adds or does better, which dockerd would fail. */
export const davitTest = test.runIf(ENGINE === "davit");

/** An engine on this test file's host, with the stock CLI and an HTTP client pointed at it. */
export class Engine {
  /** `prefix` is a command to run the daemon under, such as `["ip", "netns", "exec", "a"]`. */
  constructor({
    args = [],
    kind = ENGINE,
    containerd = process.env.CONTAINERD ?? "2",
    buildx = false,
    prefix = [],
    env = {},
  } = {}) {
    Object.assign(this, { args, kind, prefix });
    this.folder = scratchFolder("engine");
    this.dataRoot = `${this.folder}/data`;
    this.execRoot = `/run/${basename(this.folder)}`;
    this.socket = `${this.execRoot}.sock`;
    this.api = apiClient(this.socket);

    const link = (folder, names, source) => {
      mkdirSync(`${this.folder}/${folder}`, { recursive: true });
      for (const name of names) symlinkSync(`${PEERS}/${source}/${name}`, `${this.folder}/${folder}/${name}`);
    };
    link("bin", ["docker", "criu"], "bin");
    if (kind === "dockerd") link("bin", ["dockerd", "docker-proxy", "docker-init"], "bin");
    const peerFolder = { 2: "bin", 1.7: "containerd-1.7" }[containerd];
    if (peerFolder) link("bin", ["ctr", "containerd", "containerd-shim-runc-v2"], peerFolder);
    link("cli/cli-plugins", ["docker-compose", ...(buildx ? ["docker-buildx"] : [])], "cli-plugins");

    const inherited = Object.entries(process.env).filter(([name]) => !/_proxy$|^DOCKER_|^NODE_/i.test(name));
    this.env = {
      ...Object.fromEntries(inherited),
      PATH: `${this.folder}/bin:${process.env.PATH}`,
      DOCKER_HOST: `unix://${this.socket}`,
      DOCKER_CONFIG: `${this.folder}/cli`,
      DAVIT_CHECK_RESPONSES: "1",
      ...env,
    };
  }

  /** Launches the daemon without waiting for it. */
  launch(args = this.args) {
    const roots = ["--data-root", this.dataRoot, "--exec-root", this.execRoot, "--pidfile", `${this.execRoot}.pid`];
    const flags = ["--host", this.env.DOCKER_HOST, ...roots, "--registry-mirror", `http://${HUB}`, ...args];
    const [program, ...words] = [...this.prefix, this.kind === "davit" ? DAVITD : "dockerd", ...flags];
    const log = openSync(`${this.folder}/log`, "a");
    this.process = spawn(program, words, { env: this.env, detached: true, stdio: ["ignore", log, log] });
    this.exited = once(this.process, "exit").then(([code]) => code);
    closeSync(log);
  }

  /** Also starts it again after `stop`, on the same data. */
  async start(args = this.args) {
    await startHub();
    this.launch(args);
    await until("the engine", async () => !this.running || (await this.api.get("/_ping")).status === 200);
    if (!this.running) throw new Error(`the engine exited as it started:\n${this.log()}`);
    return this;
  }

  get running() {
    return this.process?.exitCode === null && this.process.signalCode === null;
  }

  /** Resolves with the daemon's exit code. */
  stop(signal = "SIGTERM") {
    this.process.kill(signal);
    return this.exited;
  }

  log() {
    return readFileSync(`${this.folder}/log`, "utf8");
  }

  /** Replies that differed from their declaration, and failures that nothing handled. */
  defects() {
    return this.log()
      .split("\n")
      .filter((line) => /reply differs from its declaration|unhandled failure/.test(line));
  }

  /** A docker command that must succeed; gives its trimmed output. */
  docker(...args) {
    return run("docker", args, { env: this.env });
  }

  /** A docker command's exit code and output. */
  tryDocker(args, options = {}) {
    return tryRun("docker", args, { ...options, env: { ...this.env, ...options.env } });
  }

  async inspect(container) {
    return (await this.api.get(`/containers/${container}/json`)).body;
  }

  /** Creates a busybox container and gives its ID. */
  async create(Cmd, HostConfig = {}, rest = {}) {
    const { status, body } = await this.api.post("/containers/create", { Image: "busybox", Cmd, HostConfig, ...rest });
    if (status !== 201) throw new Error(`create answered ${status}: ${body.message}`);
    return body.Id;
  }

  /** Creates and starts a busybox container and gives its ID. */
  async run(...settings) {
    const id = await this.create(...settings);
    const { status, body } = await this.api.post(`/containers/${id}/start`);
    if (status !== 204) throw new Error(`start answered ${status}: ${body.message}`);
    return id;
  }
}

/** A command that stays until SIGTERM, and then exits at once. */
export const SLEEPER = ["sh", "-c", "trap 'exit 0' TERM; sleep 1000 & wait"];

/** An engine for the tests of this file or `describe` block, with busybox pulled unless `pull` is false. */
export function useEngine({ pull = true, prepare = undefined, ...options } = {}) {
  const engine = new Engine(options);
  beforeAll(async () => {
    await prepare?.(engine);
    await engine.start();
    if (pull) await engine.docker("pull", "busybox");
  });
  afterAll(async () => {
    if (engine.running) {
      const { body } = await engine.api.get("/containers/json");
      // Shutdown would give each container that ignores SIGTERM its ten seconds.
      if (Array.isArray(body)) await Promise.all(body.map(({ Id }) => engine.api.delete(`/containers/${Id}?force=1`)));
      await engine.stop();
    }
    expect(engine.defects()).toEqual([]);
  });
  return engine;
}
