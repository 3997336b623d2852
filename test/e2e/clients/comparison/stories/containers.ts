import { filtersQuery } from "../../../../support/api-client.ts";
import { SLEEPER } from "../../../../support/engine.ts";
import { until } from "../../../../support/host.ts";
import { layerOf } from "../../../../support/stand-in-images.ts";
import { untilListedAsExited } from "../transcript.ts";

const Image = "busybox";
const SPEAKER = ["sh", "-c", "echo out; echo made >/made; exit 3"];
const WEBSOCKET = {
  Connection: "Upgrade",
  Upgrade: "websocket",
  Origin: "http://engine",
  "Sec-WebSocket-Version": "13",
  "Sec-WebSocket-Key": Buffer.alloc(16).toString("base64"),
};
const EMPTY_TAR = layerOf(() => {});

const FURNISHED = {
  Image,
  Cmd: SLEEPER,
  Env: ["A=b"],
  Labels: { tier: "web" },
  ExposedPorts: { "80/tcp": {}, "81/udp": {} },
  Volumes: { "/anonymous": {} },
  WorkingDir: "/tmp",
  StopSignal: "SIGTERM",
  StopTimeout: 5,
  Healthcheck: { Test: ["CMD", "echo", "well"], Interval: 250e6, Retries: 50 },
  HostConfig: {
    Binds: ["/etc/passwd:/bound:ro"],
    Mounts: [{ Type: "tmpfs", Target: "/scratch", TmpfsOptions: { SizeBytes: 1 << 20 } }],
    Tmpfs: { "/run": "" },
    PortBindings: { "80/tcp": [{ HostIp: "127.0.0.1" }] },
    RestartPolicy: { Name: "on-failure", MaximumRetryCount: 2 },
    Memory: 1 << 27,
    PidsLimit: 100,
    CapAdd: ["NET_ADMIN"],
    ExtraHosts: ["db:127.0.0.2"],
    Ulimits: [{ Name: "nofile", Soft: 512, Hard: 1024 }],
    Sysctls: { "net.ipv4.ip_forward": "0" },
    Annotations: { note: "a" },
    ConsoleSize: [24, 80],
    Init: true,
  },
};

async function runsToItsEnd(ask, engine) {
  await ask("POST /containers/create?name=job", { Image, Cmd: SPEAKER });
  await ask("GET /containers/job/json created");
  await ask("GET /containers/json?all=1 created");
  await ask("GET /containers/job/changes created");
  await ask("POST /containers/job/wait created");
  await ask("POST /containers/job/start");
  await ask("POST /containers/job/wait");
  await untilListedAsExited(engine);
  await ask("GET /containers/job/json?size=1 exited");
  await ask("GET /containers/json?all=1&size=1 exited");
  await ask("GET /containers/json none");
  await ask("GET /containers/job/logs?stdout=1");
  await ask("GET /containers/job/logs?stdout=1&follow=1&tail=1");
  await ask("GET /containers/job/logs?stderr=1");
  await ask("POST /containers/job/attach?logs=1&stdout=1");
  await ask.upgrade("POST /containers/job/attach?logs=1&stdout=1");
  await ask("GET /containers/job/changes");
  await ask("GET /containers/job/export");
  await ask("GET /containers/job/stats?stream=0 exited");
  for (const method of ["HEAD", "GET"]) {
    for (const query of ["?path=/made", "?path=/missing", ""]) await ask(`${method} /containers/job/archive${query}`);
  }
  for (const path of ["/tmp", "/missing", "/made"]) await ask(`PUT /containers/job/archive?path=${path}`, EMPTY_TAR);
  for (const action of ["stop", "kill", "pause", "unpause", "resize?h=1&w=1"]) {
    await ask(`POST /containers/job/${action} exited`);
  }
  await ask("GET /containers/job/top exited");
  await ask("POST /containers/job/exec exited", { Cmd: ["true"] });
}

async function serves(ask, engine) {
  await ask("POST /containers/create?name=web", FURNISHED);
  await ask("POST /containers/web/start");
  await until("health", async () => (await engine.inspect("web")).State.Health.Status === "healthy");
  await ask("GET /containers/web/json");
  await ask(`GET /containers/json?${filtersQuery({ label: ["tier=web"] })}`);
  await ask("GET /containers/web/top");
  await ask("POST /containers/web/update", { CpuShares: 512, RestartPolicy: { Name: "no" } });
  await ask("POST /containers/web/update too-small", { Memory: 1 });
  await ask("POST /containers/web/start running");
  await ask("DELETE /containers/web running");
  await ask("POST /containers/web/rename?name=job taken");
  await ask("POST /containers/web/rename?name=web same");
  await ask("POST /containers/web/rename?name=a/b");
  await ask("POST /containers/web/rename");
  await ask("POST /containers/web/rename?name=site");
  await ask("DELETE /containers/site?force=1&v=1");
}

async function takesCommands(ask, engine) {
  await ask("POST /containers/create?name=shell", { Image, Cmd: SLEEPER, Tty: true, OpenStdin: true });
  await ask("POST /containers/shell/start");
  await ask("GET /containers/shell/stats?stream=0&one-shot=1");
  await ask.head("GET /containers/shell/stats");
  await ask("GET /containers/shell/logs?stdout=1");
  await ask("POST /containers/shell/resize?h=30&w=100");
  await ask("POST /containers/shell/resize?h=x&w=100");
  await ask.upgrade("POST /containers/shell/attach?stream=1&stdout=1", { headOnly: true });
  await ask.upgrade("GET /containers/shell/attach/ws?stream=1&stdout=1", { headOnly: true, headers: WEBSOCKET });

  const exec = async (what, config) => (await ask(`POST /containers/shell/exec ${what}`, config)).body.Id;
  const speaker = await exec("framed", { Cmd: SPEAKER, AttachStdout: true });
  await ask(`GET /exec/${speaker}/json created`);
  await ask.upgrade(`POST /exec/${speaker}/start framed`, { body: {} });
  await until("the exit", async () => (await engine.api.get(`/exec/${speaker}/json`)).body.ExitCode === 3);
  await ask(`GET /exec/${speaker}/json exited`);
  await ask(`POST /exec/${speaker}/start again`, { Detach: true });
  const terminal = await exec("terminal", { Cmd: ["echo", "hi"], AttachStdout: true, Tty: true, User: "nobody" });
  await ask(`POST /exec/${terminal}/start terminal`, { Tty: true });
  const detached = await exec("detached", { Cmd: SLEEPER, Tty: true });
  await ask(`POST /exec/${detached}/start detached`, { Detach: true });
  await ask(`POST /exec/${detached}/resize?h=30&w=100`);
  await ask(`GET /exec/${detached}/json running`);
  await ask(`POST /exec/${await exec("missing", { Cmd: ["missing"] })}/start missing`, { Detach: true });
  await exec("empty", {});
  await exec("stranger", { Cmd: ["true"], User: "stranger" });

  await ask("POST /containers/shell/unpause running");
  await ask("POST /containers/shell/pause");
  for (const action of ["pause", "start", "attach?stream=1"]) await ask(`POST /containers/shell/${action} paused`);
  await exec("paused", { Cmd: ["true"] });
  await ask("POST /containers/shell/unpause");
  await ask("POST /containers/shell/kill?signal=NOTHING");
  await ask("POST /containers/shell/kill?signal=WINCH");
  await ask("POST /containers/shell/stop?t=soon");
  await ask("POST /containers/shell/restart?t=0");
  await ask("POST /containers/shell/stop?t=0");
}

async function refuses(ask) {
  const mistakes = {
    "no-image": { Image: "missing" },
    "bad-image": { Image: "UPPER" },
    empty: {},
    "not-json": "{",
    "wrong-type": { Image, Tty: "yes" },
    "no-command": { Image, Entrypoint: [""] },
    "relative-folder": { Image, WorkingDir: "here" },
    "bad-signal": { Image, StopSignal: "NOTHING" },
    "bad-policy": { Image, HostConfig: { RestartPolicy: { Name: "sometimes" } } },
    "policy-and-removal": { Image, HostConfig: { AutoRemove: true, RestartPolicy: { Name: "always" } } },
    "bad-port": { Image, HostConfig: { PortBindings: { "80/tcp": [{ HostPort: "x" }] } } },
    "bad-capability": { Image, HostConfig: { CapAdd: ["NOTHING"] } },
    "bad-log-option": { Image, HostConfig: { LogConfig: { Type: "json-file", Config: { nothing: "a" } } } },
    "bad-runtime": { Image, HostConfig: { Runtime: "nothing" } },
    "missing-source": { Image, HostConfig: { Mounts: [{ Type: "bind", Source: "/missing", Target: "/a" }] } },
    "little-memory": { Image, HostConfig: { Memory: 1 } },
  };
  for (const [what, body] of Object.entries(mistakes)) await ask(`POST /containers/create ${what}`, body);
  await ask("POST /containers/create no-body");
  await ask("POST /containers/create as-text", "{}", { "content-type": "text/plain" });
  await ask("POST /containers/create?name=job taken", { Image });
  await ask("POST /containers/create?name=a/b", { Image });
  await ask("POST /containers/job/start with-body", { Binds: ["/a:/b"] });
  await ask("GET /containers/job/logs");
  await ask("POST /containers/job/wait?condition=never");
  for (const query of [filtersQuery({ nothing: ["a"] }), filtersQuery({ status: ["a"] }), "filters={", "limit=x"]) {
    await ask(`GET /containers/json?${query}`);
  }
  await ask("POST /containers/create?name=broken", { Image, Cmd: ["missing"], HostConfig: { NetworkMode: "none" } });
  await ask("POST /containers/broken/start");
  await ask("GET /containers/broken/json");
  await ask("POST /containers/broken/wait");

  const reads = ["json", "top", "logs?stdout=1", "changes", "export", "stats", "stats?stream=0", "archive?path=/"];
  for (const read of reads) await ask(`GET /containers/missing/${read}`);
  const changes = ["start", "stop", "restart", "kill", "pause", "unpause", "wait", "rename?name=new", "attach"];
  for (const change of [...changes, "resize?h=1&w=1"]) await ask(`POST /containers/missing/${change}`);
  await ask("POST /containers/missing/update", {});
  await ask("POST /containers/missing/exec", { Cmd: ["true"] });
  await ask("DELETE /containers/missing");
  await ask("GET /exec/missing/json");
  await ask("POST /exec/missing/start", {});
  await ask("POST /exec/missing/resize?h=1&w=1");
  await ask("GET /containers/job/checkpoints");
}

export const containers = {
  covers: ["Container", "Exec"],
  // A health check may be running, and a container may or may not have touched a disk.
  unsteady: /web\/json → body\.ExecIDs|→ body\.blkio_stats\.\w+/,
  async tell(ask, engine) {
    for (const part of [runsToItsEnd, serves, takesCommands, refuses]) await part(ask, engine);
    await ask(`POST /containers/prune?${filtersQuery({ nothing: ["a"] })}`);
    await ask("POST /containers/prune");
    await ask("POST /containers/prune again");
  },
};
