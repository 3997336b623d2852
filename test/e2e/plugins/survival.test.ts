import * as fs from "node:fs";
import { beforeAll, expect } from "vitest";
import { cutPower, editTable, parentOf } from "../../support/crashes.ts";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, until } from "../../support/host.ts";
import { install, pidsOf, runUnmanaged } from "./support.ts";

const engine = useEngine();
const KINDS = ["volumedriver", "logdriver", "networkdriver", "ipamdriver"];
const COUNTER = "trap exit TERM; n=0; while :; do n=$((n+1)); echo line-$n-; sleep 0.05; done";
let state;
let id;

/** The numbers of the lines that reached the plugin. */
const shipped = () =>
  [...fs.readFileSync(`${state.folder}/${id}.log`, "latin1").matchAll(/line-(\d+)-/g)].map(([, n]) => Number(n));

async function expectLoggingToGoOn() {
  const before = shipped().length;
  await expect.poll(() => shipped().length).toBeGreaterThan(before + 5);
}

beforeAll(async () => {
  if (ENGINE !== "davit") return;
  state = await install(engine, "all", KINDS, { args: { value: ["all"] } });
  fs.writeFileSync(`${state.folder}/replay`, "");
  await engine.docker("network", "create", "-d", "all", "--ipam-driver", "all", "lab");
  const flags = ["--restart=always", "--volume-driver=all", "-v", "kept:/v", "--log-driver=all", "--network=lab"];
  id = await engine.docker("run", "-d", ...flags, "busybox", "sh", "-c", COUNTER);
  await engine.docker("exec", id, "sh", "-c", "echo safe > /v/file");
  await until("the first line", () => shipped().length > 0);
});

davitTest("after kill -9 the plugin is adopted, and its volume, network and log carry on", async () => {
  const pids = pidsOf("all");
  const { Mounts, NetworkSettings } = await engine.inspect(id);
  await engine.stop("SIGKILL");
  await engine.start();

  expect(pidsOf("all")).toEqual(pids);
  expect(state.calls("started")).toHaveLength(1);
  await expect
    .poll(() => engine.inspect(id))
    .toMatchObject({ Mounts, NetworkSettings: { Networks: NetworkSettings.Networks } });
  expect((await engine.api.get(`/containers/${id}/archive?path=/v/file`)).text).toContain("safe\n");
  expect(state.calls("VolumeDriver.Mount")).toHaveLength(1);
  expect(
    state
      .calls("IpamDriver.RequestAddress")
      .slice(2)
      .map(({ Address }) => Address),
  ).toEqual(["10.77.0.100", "10.77.0.101"]);

  await expectLoggingToGoOn();
  const numbers = [...new Set(shipped())];
  expect(numbers).toEqual(numbers.map((_, index) => index + 1));
  expect(state.calls("LogDriver.StopLogging")).toEqual([{ File: state.calls("LogDriver.StartLogging")[0].File }]);
  expect((await engine.api.delete("/plugins/all")).body.message).toBe("plugin all:latest is in use");
});

davitTest("a plugin that dies is started again, and is sent the log again", async () => {
  process.kill(pidsOf("all")[0], "SIGKILL");
  await expect.poll(() => state.calls("started")).toHaveLength(2);
  await expectLoggingToGoOn();
  expect(await engine.docker("exec", id, "cat", "/v/file")).toBe("safe");
});

davitTest("shutdown stops containers before their plugin, and start-up starts it before them", async () => {
  const seen = state.all().length;
  expect(await engine.stop()).toBe(0);
  const releaseCalls = [
    "VolumeDriver.Unmount",
    "LogDriver.StopLogging",
    "NetworkDriver.DeleteEndpoint",
    "IpamDriver.ReleaseAddress",
  ];
  expect(
    state
      .all()
      .slice(seen)
      .map(({ method }) => method),
  ).toEqual(expect.arrayContaining(releaseCalls));
  expect(pidsOf("all")).toEqual([]);
  expect(await run("findmnt", ["-rno", "TARGET"])).not.toContain("propagated-mount");

  await engine.start(["--log-driver=all", "--live-restore"]);
  await expect.poll(() => engine.docker("exec", id, "cat", "/v/file")).toBe("safe");
  await engine.docker("exec", id, "ping", "-c1", "10.77.0.100");
  await expectLoggingToGoOn();
  expect((await engine.inspect(await engine.create(["true"]))).HostConfig.LogConfig.Type).toBe("all");
});

davitTest(
  "live restore leaves it running, and a hung plugin holds up neither start-up nor other containers",
  async () => {
    const pids = pidsOf("all");
    await engine.stop();
    expect(pidsOf("all")).toEqual(pids);
    state.set("hang", "VolumeDriver.Path VolumeDriver.Capabilities LogDriver.StartLogging");
    await engine.start();
    await engine.run(SLEEPER);
    state.clear("hang");
    await expectLoggingToGoOn();
  },
);

davitTest("a crash during an install or an enable leaves nothing behind", async () => {
  await engine.docker("rm", "-f", id);
  const slow = await install(engine, "slow", ["volumedriver"], {
    entrypoint: ["sh", "-c", "test -e /state/stall || exec /node /plugin.mjs; touch /state/stalled; exec sleep 1234"],
  });
  await engine.docker("plugin", "disable", "slow");
  slow.set("stall");
  engine.api.post("/plugins/slow/enable").catch(() => {});
  await expect.poll(() => fs.existsSync(`${slow.folder}/stalled`)).toBe(true);
  const unfinished = `${engine.dataRoot}/plugins/${"f".repeat(64)}`;
  fs.mkdirSync(`${unfinished}/abc/scratch`, { recursive: true });
  await engine.stop("SIGKILL");
  await engine.start();

  expect((await engine.api.get("/plugins/slow/json")).body.Enabled).toBe(false);
  await expect.poll(() => fs.existsSync(unfinished)).toBe(false);
  expect(await run("ps", ["-eo", "args"])).not.toContain("sleep 1234");
  slow.clear("stall");
  await engine.docker("plugin", "enable", "slow");
});

davitTest(
  "an IPAM plugin that comes up after start-up is told what is in use before it is asked for more",
  async () => {
    await engine.docker("network", "rm", "lab");
    const late = await runUnmanaged("late", ["IpamDriver"]);
    late.set("replay");
    await engine.docker("network", "create", "--ipam-driver", "late", "counted");
    const addressOfNew = async () =>
      (await engine.inspect(await engine.run(SLEEPER, { NetworkMode: "counted" }))).NetworkSettings.Networks.counted
        .IPAddress;
    expect(await addressOfNew()).toBe("10.77.0.101");
    await Promise.all([late.stop(), engine.stop("SIGKILL")]);
    await engine.start();
    await runUnmanaged("late", ["IpamDriver"], { state: late });
    expect(await addressOfNew()).toBe("10.77.0.102");
    await engine.docker("rm", "-f", ...(await engine.docker("ps", "-q")).split("\n"));
    await engine.docker("network", "rm", "counted");
  },
);

davitTest("after a power cut the plugin starts before a container that needs its volume", async () => {
  await engine.docker("plugin", "rm", "-f", "slow");
  const reader = await engine.run(SLEEPER, { Binds: ["kept:/v"], RestartPolicy: { Name: "always" } });
  const [pid] = pidsOf("all");
  const doomed = [parentOf(pid), pid];
  await cutPower(engine);
  for (const each of doomed) process.kill(each, "SIGKILL");
  await engine.start();
  await expect.poll(() => engine.docker("exec", reader, "cat", "/v/file")).toBe("safe");
  expect(pidsOf("all").map((each) => each === pid)).toEqual([false]);
});

davitTest("a plugin whose record is damaged keeps its files and process, and is back once that is mended", async () => {
  await install(engine, "spoilt", ["volumedriver"], { args: { value: ["spoilt"] } });
  const { Id } = (await engine.api.get("/plugins/spoilt/json")).body;
  const [pids, files] = [pidsOf("spoilt"), fs.readdirSync(`${engine.dataRoot}/plugins/${Id}`)];
  expect(pids).toHaveLength(1);
  await engine.stop("SIGKILL");
  let text;
  await editTable(engine, "plugins", (table) => {
    text = table.get(Id);
    return table.put(Id, JSON.stringify({ ...JSON.parse(text), config: 7 }));
  });
  // Orphaned folders are removed last, so this one shows when recovery is over.
  const orphan = `${engine.dataRoot}/plugins/${"f".repeat(64)}`;
  fs.mkdirSync(orphan);
  await engine.start();
  await expect.poll(() => fs.existsSync(orphan)).toBe(false);

  expect((await engine.api.get("/plugins")).body.map(({ Name }) => Name)).toEqual(["all:latest"]);
  expect(pidsOf("spoilt")).toEqual(pids);
  expect(fs.readdirSync(`${engine.dataRoot}/plugins/${Id}`)).toEqual(files);

  await engine.stop("SIGKILL");
  await editTable(engine, "plugins", (table) => table.put(Id, text));
  await engine.start();
  await engine.docker("volume", "create", "-d", "spoilt");
  expect(pidsOf("spoilt")).toEqual(pids);
});
