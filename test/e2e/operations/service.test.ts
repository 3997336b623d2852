import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished } from "vitest";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { storedEvents } from "../../support/history.ts";
import { run, scratchFolder, until } from "../../support/host.ts";
import { engineForTest, overTcp } from "./support.ts";

const NO_NETWORK = { NetworkMode: "none" };

describe.runIf(ENGINE === "davit")("a running daemon", () => {
  const file = `${scratchFolder()}/daemon.json`;
  const fixed = { "metrics-addr": "127.0.0.1:9323", "log-format": "text", "oom-score-adjust": 300 };
  writeFileSync(file, JSON.stringify(fixed));
  const engine = useEngine({
    args: ["--config-file", file, "--https-proxy", "http://user:secret@127.0.0.1:3128", "--no-proxy", "*"],
  });
  const info = async () => (await engine.api.get("/info")).body;

  /** Gives what the daemon logged about it. */
  async function reload(settings) {
    const seen = engine.log().length;
    writeFileSync(file, typeof settings === "string" ? settings : JSON.stringify({ ...fixed, ...settings }));
    engine.process.kill("SIGHUP");
    await until("the reload", () => /settings reloaded|keeping the old/.test(engine.log().slice(seen)));
    return engine.log().slice(seen);
  }

  davitTest("SIGHUP applies what can be reloaded, and announces it", async () => {
    const said = await reload({ labels: ["tier=gold"], "insecure-registries": ["box:5000"], experimental: true });
    expect(said).toMatch(/level=warn msg="the change to \\"experimental\\" needs a restart"/);
    expect(await info()).toMatchObject({
      Labels: ["tier=gold"],
      ExperimentalBuild: false,
      RegistryConfig: { IndexConfigs: { "box:5000": { Secure: false } } },
    });
    const [event] = await storedEvents(engine, { type: ["daemon"] });
    expect(event).toMatchObject({ Action: "reload", Actor: { Attributes: { labels: '["tier=gold"]' } } });
  });

  davitTest.for(['{"labels": [', { labels: ["a=b"], "log-level": "loud" }, { "default-runtime": "nothing" }])(
    "SIGHUP keeps the old settings when the file says %j",
    async (settings) => {
      await reload({ labels: ["old=kept"] });
      expect(await reload(settings)).toContain("keeping the old settings");
      expect((await info()).Labels).toEqual(["old=kept"]);
    },
  );

  davitTest("debug turns on the request log and /debug", async () => {
    await reload({});
    for (const path of ["profile/cpu", "snapshot", "report"])
      expect((await engine.api.get(`/debug/${path}`)).status).toBe(404);
    expect(engine.log()).not.toContain("GET /debug/report");

    await reload({ debug: true });
    expect((await engine.api.get("/debug/profile/cpu?seconds=1")).body.samples.length).toBeGreaterThan(0);
    expect((await engine.api.get("/debug/profile/heap?seconds=1")).body.head.callFrame.functionName).toBe("(root)");
    expect((await engine.api.get("/debug/snapshot")).body.snapshot.node_count).toBeGreaterThan(1000);
    expect((await engine.api.get("/debug/report")).body.header.processId).toBe(engine.process.pid);
    await expect.poll(() => engine.log()).toContain("GET /debug/report");
  });

  davitTest("SIGUSR1 writes a private report without passwords, and opens no inspector", async () => {
    const ports = () => run("ss", ["-Hltn"]);
    const before = await ports();
    engine.process.kill("SIGUSR1");
    const [, path] = await until("the report", () => /report written" path="(.+)"/.exec(engine.log()));
    expect(JSON.parse(readFileSync(path)).javascriptHeap.usedMemory).toBeGreaterThan(0);
    expect(readFileSync(path, "utf8")).not.toContain("secret");
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(await ports()).toBe(before);
    expect((await info()).HttpsProxy).toBe("http://xxxxx:xxxxx@127.0.0.1:3128");
  });

  davitTest("metrics have dockerd's names, and containers do not inherit the daemon's OOM score", async () => {
    expect(readFileSync(`/proc/${engine.process.pid}/oom_score_adj`, "utf8")).toBe("300\n");
    const { State } = await engine.inspect(await engine.run(SLEEPER, NO_NETWORK));
    expect(readFileSync(`/proc/${State.Pid}/oom_score_adj`, "utf8")).toMatch(/^[01]\n/);
    await engine.create(["true"]);

    const metrics = (await overTcp("http://127.0.0.1:9323/metrics")).text;
    expect(metrics.split("\n")).toEqual(
      expect.arrayContaining([
        'engine_daemon_container_states_containers{state="running"} 1',
        'engine_daemon_container_states_containers{state="stopped"} 1',
        'engine_daemon_container_actions_seconds_count{action="create"} 2',
        'engine_daemon_container_actions_seconds_count{action="start"} 1',
        'engine_daemon_image_actions_seconds_count{action="pull"} 1',
        expect.stringContaining(`daemon_id="${(await info()).ID}"`),
        expect.stringMatching(/^engine_daemon_events_total [1-9]/),
        expect.stringMatching(/^process_resident_memory_bytes [1-9]/),
      ]),
    );
    expect((await overTcp("http://127.0.0.1:9323/info")).status).toBe(404);
  });
});

davitTest("systemd hears when the daemon is ready, and when it stops", async () => {
  const NOTIFY_SOCKET = "/run/notify.sock";
  // The socket is passed on as non-blocking, so cat ends whenever it is empty.
  const receive = "while sleep 0.05; do cat <&3 2>/dev/null; done";
  const systemd = spawn("systemd-socket-activate", ["--datagram", "-l", NOTIFY_SOCKET, "sh", "-c", receive]);
  onTestFinished(() => void systemd.kill());
  let heard = "";
  systemd.stdout.on("data", (chunk) => {
    heard += chunk;
  });
  await until("the notification socket", () => existsSync(NOTIFY_SOCKET));

  const engine = await engineForTest({ env: { NOTIFY_SOCKET } }).start();
  await expect.poll(() => heard).toBe("READY=1");
  await engine.stop();
  await expect.poll(() => heard).toBe("READY=1STOPPING=1");
});

describe("shutdown", () => {
  async function startedEngine(...args) {
    const engine = await engineForTest({ args }).start();
    await engine.docker("pull", "busybox");
    return engine;
  }
  const trapping = async (engine, action, rest) => {
    const id = await engine.run(
      ["sh", "-c", `trap '${action}' TERM; echo up; while :; do sleep 9 & wait; done`],
      NO_NETWORK,
      rest,
    );
    await expect.poll(() => engine.docker("logs", id)).toBe("up");
    return id;
  };

  davitTest("requests under way are answered, and streams end as their containers stop", async () => {
    const engine = await startedEngine("--debug");
    const id = await trapping(engine, "echo goodbye; exit 3");
    const streams = await Promise.all([
      engine.api.open("POST", `/containers/${id}/attach?stream=1&stdout=1`),
      engine.api.open("POST", `/containers/${id}/wait`),
      engine.api.open("GET", "/events"),
    ]);
    const bodies = Promise.all(streams.map((stream) => text(stream)));
    const pooled = connect(engine.socket).resume();
    const slow = connect(engine.socket);
    const [begin, end] = ['{"Name":', '"late"}'];
    slow.write(
      `POST /volumes/create HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: ${(begin + end).length}\r\n\r\n${begin}`,
    );
    await until("the slow request", () => engine.log().includes("POST /volumes/create"));

    const exited = engine.stop();
    await until("the socket to go", () => !existsSync(engine.socket));
    slow.write(end);
    expect(await text(slow)).toMatch(/^HTTP\/1.1 201 /);
    const [attached, waited, events] = await bodies;
    expect(attached).toContain("goodbye\n");
    expect(JSON.parse(waited).StatusCode).toBe(3);
    expect(events).toContain('"Action":"die"');
    expect(await exited).toBe(0);
    if (!pooled.closed) await once(pooled, "close");
  });

  davitTest("--shutdown-timeout ends a container that would wait forever, even with a client that stalls", async () => {
    const engine = await startedEngine("--shutdown-timeout=1");
    const id = await trapping(engine, "echo no", { StopTimeout: -1 });
    const stalled = connect(engine.socket).on("error", () => {});
    onTestFinished(() => void stalled.destroy());
    stalled.write("POST /volumes/create HTTP/1.1\r\nContent-Length: 100\r\n\r\n{");
    expect(await engine.stop()).toBe(0);
    await engine.start();
    expect((await engine.inspect(id)).State).toMatchObject({ Status: "exited", ExitCode: 137 });
  });

  davitTest("a container's own stop timeout holds past --shutdown-timeout", async () => {
    const engine = await startedEngine("--shutdown-timeout=0");
    const id = await trapping(engine, "sleep 0.5; exit 4", { StopTimeout: 100 });
    expect(await engine.stop()).toBe(0);
    await engine.start();
    expect((await engine.inspect(id)).State.ExitCode).toBe(4);
  });

  davitTest("an operator who insists gets out at once, and the next boot takes the containers over", async () => {
    const engine = await startedEngine("--shutdown-timeout=1000");
    const id = await trapping(engine, "echo no", { StopTimeout: -1 });
    await until("the daemon to give up", () => !engine.process.kill("SIGINT"));
    expect(engine.log()).toContain("leaving without waiting for containers");
    await engine.start();
    expect((await engine.inspect(id)).State.Status).toBe("running");
    await engine.docker("rm", "-f", id);
  });
});
