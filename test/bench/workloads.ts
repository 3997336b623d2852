// Lower is better in every row. Each workload checks its own result, so a wrong answer fails instead of scoring.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { lazy, mapLimited } from "#core/lib/concurrency";
import { SLEEPER } from "../support/engine.ts";
import { run, scratchFolder, tryRun } from "../support/host.ts";
import { HUB } from "../support/hub.ts";
import { megabytesOf } from "../support/processes.ts";
import { buildRows } from "./build-workloads.ts";
import { median, time } from "./timing.ts";

const LOG_LINES = 1_000_000;
const CROWD = 1000;

/** Pools its connections, as SDKs do, and leaves bodies unparsed, so that the client adds little to a figure. */
function clientOf(socketPath) {
  const agent = new Agent({ keepAlive: true });
  async function call(method, path, body) {
    const headers = body ? { "content-type": "application/json" } : {};
    const response = await new Promise((resolve, reject) => {
      request({ agent, socketPath, method, path: `/v1.44${path}`, headers }, resolve)
        .on("error", reject)
        .end(body && JSON.stringify(body));
    });
    const bytes = Buffer.concat(await response.toArray());
    if (response.statusCode >= 400) throw new Error(`${path}: ${response.statusCode} ${bytes}`);
    return bytes;
  }
  const json = async (...parts) => JSON.parse(await call(...parts));
  return {
    call,
    json,
    async create(Cmd, host = {}, rest = {}) {
      const body = { Image: "busybox", Cmd, HostConfig: { NetworkMode: "bridge", ...host }, ...rest };
      return (await json("POST", "/containers/create", body)).Id;
    },
    start: (id) => call("POST", `/containers/${id}/start`),
    remove: (id) => call("DELETE", `/containers/${id}?force=1`),
  };
}

export function workloadsFor(engine) {
  const client = clientOf(engine.socket);
  return {
    async "idle-mb"() {
      await sleep(2000);
      return familyMegabytes(engine.process.pid);
    },
    ...lifecycleRows(client),
    ...logRows(client),
    ...commandLineRows(engine),
    ...buildRows(engine),
    ...crowdRows(client, engine),
  };
}

/** Of a process and everything that it started. */
async function familyMegabytes(pid) {
  const own = megabytesOf(pid, "Pss");
  const children = (await tryRun("pgrep", ["-P", `${pid}`])).stdout.split("\n").filter(Boolean);
  return (await Promise.all(children.map(familyMegabytes))).reduce((sum, size) => sum + size, own);
}

function lifecycleRows({ call, json, create, start, remove }) {
  async function runOnce(NetworkMode) {
    const id = await create(["sh", "-c", "exit 7"], { NetworkMode });
    await start(id);
    assert.equal((await json("POST", `/containers/${id}/wait`)).StatusCode, 7);
    await remove(id);
  }
  async function startSleeper() {
    const id = await create(SLEEPER);
    await start(id);
    return id;
  }
  async function timeFirstReply(port) {
    let id;
    const elapsed = await time(async () => {
      const published = { PortBindings: { "80/tcp": [{ HostPort: `${port}` }] } };
      id = await create(["httpd", "-f", "-p", "80", "-h", "/etc"], published, { ExposedPorts: { "80/tcp": {} } });
      await start(id);
      for (let tries = 0, text; text !== "busybox\n"; tries++) {
        assert(tries < 2000, "the published port never answered");
        text = await fetch(`http://127.0.0.1:${port}/stand-in`).then(
          (reply) => reply.text(),
          () => sleep(2),
        );
      }
    });
    await remove(id);
    return elapsed;
  }
  async function timeStop() {
    const id = await startSleeper();
    // The shell needs a moment to set its trap.
    await sleep(100);
    const elapsed = await time(() => call("POST", `/containers/${id}/stop`));
    assert.equal((await json("GET", `/containers/${id}/json`)).State.Status, "exited");
    await remove(id);
    return elapsed;
  }
  async function execOnce(id) {
    const exec = await json("POST", `/containers/${id}/exec`, { Cmd: ["echo", "done"], AttachStdout: true });
    assert.match(`${await call("POST", `/exec/${exec.Id}/start`, { Detach: false })}`, /done\n$/);
  }
  async function sampleOnce(id) {
    const stats = await json("GET", `/containers/${id}/stats?stream=false`);
    const [now, before] = [stats.cpu_stats.system_cpu_usage, stats.precpu_stats.system_cpu_usage];
    assert(stats.memory_stats.usage > 0 && now > before && before > 0, "no pair of CPU samples");
  }
  const sleeper = lazy(startSleeper);

  return {
    run: () => median(21, () => time(() => runOnce("bridge"))),
    "run-no-network": () => median(21, () => time(() => runOnce("none"))),
    "run-40-by-8": () => time(() => mapLimited(Array(40).keys(), 8, () => runOnce("bridge"))),
    "first-reply": () => median(9, (attempt) => timeFirstReply(18000 + attempt)),
    stop: () => median(9, timeStop),
    exec: () => sleeper().then((id) => median(21, () => time(() => execOnce(id)))),
    stats: () => sleeper().then((id) => median(3, () => time(() => sampleOnce(id)))),
  };
}

function logRows({ call, create, start }) {
  const logged = lazy(async () => {
    const host = { NetworkMode: "none", LogConfig: { Type: "json-file", Config: { "max-size": "1g" } } };
    const id = await create(["sh", "-c", `yes ${"x".repeat(99)} | head -n ${LOG_LINES}`], host);
    const elapsed = await time(() => start(id).then(() => call("POST", `/containers/${id}/wait`)));
    return { path: `/containers/${id}/logs?stdout=1`, elapsed };
  });
  return {
    "log-write": async () => (await logged()).elapsed,
    async "log-read"() {
      const { path } = await logged();
      let frames;
      const elapsed = await time(async () => {
        frames = await call("GET", path);
      });
      let payload = 0;
      for (let at = 0; at < frames.length; at += 8 + frames.readUInt32BE(at + 4))
        payload += frames.readUInt32BE(at + 4);
      assert.equal(payload, LOG_LINES * 100);
      return elapsed;
    },
    async "log-since"() {
      const path = `${(await logged()).path}&since=${Math.ceil(Date.now() / 1000) + 1}`;
      return median(3, () => time(async () => assert.equal((await call("GET", path)).length, 0)));
    },
  };
}

function commandLineRows(engine) {
  const classicBuild = (...args) => run("docker", ["build", ...args], { env: { ...engine.env, DOCKER_BUILDKIT: "0" } });
  const received = () => Number(readFileSync("/sys/class/net/lo/statistics/rx_bytes", "utf8"));
  return {
    /** Four layers of 50 MB and 500 files each, half of it compressible. */
    async pull() {
      const context = scratchFolder("pull");
      const layers = [0, 1, 2, 3];
      for (const layer of layers) {
        mkdirSync(`${context}/${layer}`);
        for (const file of Array(500).keys()) {
          writeFileSync(`${context}/${layer}/${file}`, randomBytes(50_000).toString("hex"));
        }
      }
      writeFileSync(`${context}/Dockerfile`, `FROM busybox\n${layers.map((n) => `COPY ${n} /${n}\n`).join("")}`);
      const image = `${HUB}/big`;
      await classicBuild("-q", "-t", image, context);
      await engine.docker("push", "-q", image);
      return median(3, async () => {
        await engine.docker("rmi", "-f", image);
        await engine.docker("image", "prune", "-f");
        await engine.docker("builder", "prune", "-af");
        const before = received();
        const elapsed = await time(() => engine.docker("pull", "-q", image));
        assert(received() - before > 90e6, "the layers outlived rmi and prune, so nothing was pulled");
        return elapsed;
      });
    },
    async "compose-10"() {
      const service = (n) => [`s${n}`, { image: "busybox", command: SLEEPER, ports: [`${19000 + n}:80`] }];
      const file = `${scratchFolder("compose")}/compose.json`;
      writeFileSync(file, JSON.stringify({ name: "ten", services: Object.fromEntries(Array(10).keys().map(service)) }));
      const compose = (...args) => engine.docker("compose", "-f", file, ...args);
      return median(3, () => time(() => compose("up", "-d").then(() => compose("down"))));
    },
  };
}

function crowdRows({ call, json, create }, engine) {
  const crowd = lazy(async () => {
    const ids = [];
    const elapsed = await time(() => mapLimited(Array(CROWD).keys(), 8, async () => ids.push(await create(["true"]))));
    return { ids, elapsed };
  });
  const listsAll = async () => (await json("GET", "/containers/json?all=1")).length >= CROWD;
  return {
    "create-1000": async () => (await crowd()).elapsed,
    async "list-1000"() {
      await crowd();
      assert(await listsAll());
      return median(11, () => time(() => call("GET", "/containers/json?all=1")));
    },
    async inspect() {
      const { ids } = await crowd();
      return median(CROWD, (index) => time(() => call("GET", `/containers/${ids[index]}/json`)));
    },
    /** From launch to a full list. */
    async "boot-1000"() {
      await crowd();
      return median(3, async () => {
        await engine.stop();
        return time(async () => {
          engine.launch();
          while (!(await listsAll().catch(() => sleep(5)))) assert(engine.running, "the engine did not come back");
        });
      });
    },
  };
}
