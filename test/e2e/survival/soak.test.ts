import { readFileSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { expect } from "vitest";
import { framesOf } from "../../support/api-client.ts";
import { Chaos, seededRandom } from "../../support/chaos.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { startFloodTarget } from "../../support/faults.ts";
import { tryRun, until } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { giveOwnDisk } from "../../support/hung-storage.ts";
import { expectNothingLeaked, holdings } from "../../support/leaks.ts";
import { pushImage } from "../../support/publishing.ts";
import { busyboxLayer, layerOf } from "../../support/stand-in-images.ts";

// The seed fixes the faults and the pauses between them. Where each one lands is up to the scheduler.
const FAULTS = Number(process.env.SOAK_FAULTS ?? 24);
const SEED = Number(process.env.SOAK_SEED ?? 1);

const engine = useEngine({
  args: ["--storage-timeout=4"],
  prepare: (engine) => giveOwnDisk(engine, "1G", "-N", "4096"),
});
const chaos = new Chaos(engine);
const get = async (path) => (await chaos.insist("GET", path)).body;
const expectGone = (path) => chaos.insist("GET", path, { statuses: [404] });
const create = (name, Cmd, HostConfig, rest) =>
  chaos.insist("POST", `/containers/create?name=${name}`, {
    body: { Image: "busybox", Cmd, HostConfig, ...rest },
    orIfRepeated: [409],
  });
const start = (name) => chaos.insist("POST", `/containers/${name}/start`, { orIfRepeated: [304] });
const remove = (path) => chaos.insist("DELETE", path, { orIfRepeated: [404] });
const stateOf = async (name) => (await get(`/containers/${name}/json`)).State;

async function expectCounted(name, atLeast) {
  const read = async () => framesOf((await chaos.insist("GET", `/containers/${name}/logs?stdout=1`)).bytes);
  // An exit is reported although the disk has not taken the last output yet.
  let frames = await read();
  for (let faults = 0; frames.length < atLeast && faults < 5; faults++) {
    await chaos.next();
    frames = await read();
  }
  const wrong = frames.findIndex(({ text }, n) => text !== `${n + 1}\n`);
  expect({ name, around: wrong < 0 ? [] : frames.slice(Math.max(0, wrong - 1), wrong + 2) }).toEqual({
    name,
    around: [],
  });
  expect(frames.length).toBeGreaterThanOrEqual(atLeast);
  return frames.length;
}

/** Each story makes changes and checks them, and `pause` often puts a fault between the two. */
const STORIES = {
  async job(name, pause, n) {
    await create(name, ["sh", "-c", `seq 1 3000; sleep 0.3; seq 3001 4000; exit ${n % 100}`], { Binds: ["/data"] });
    await pause();
    // A start that was cut short may have run, so it is not repeated.
    if ((await chaos.attempt("POST", `/containers/${name}/start`))?.status === 204) {
      await pause();
      expect((await chaos.insist("POST", `/containers/${name}/wait`)).body.StatusCode, name).toBe(n % 100);
      await pause();
      await expectCounted(name, 4000);
    }
    await remove(`/containers/${name}?force=1&v=1`);
    await pause();
    await expectGone(`/containers/${name}/json`);
  },

  async service(name, pause) {
    await chaos.insist("POST", "/networks/create", { body: { Name: name }, orIfRepeated: [409] });
    await pause();
    const settings = { NetworkMode: name, PortBindings: { "80/tcp": [{ HostPort: "8080" }] } };
    await create(name, ["sh", "-c", `httpd -p 80 -h /etc; ${SLEEPER[2]}`], settings, {
      ExposedPorts: { "80/tcp": {} },
      // So that crashes also catch execs at every stage.
      Healthcheck: { Test: ["CMD", "true"], Interval: 20e6 },
    });
    await start(name);
    await pause();
    expect((await stateOf(name)).Status, name).toBe("running");
    const patiently = ["--retry", "30", "--retry-all-errors", "--retry-delay", "1", "-m", "5"];
    const { stdout } = await tryRun("curl", ["-s", ...patiently, "http://127.0.0.1:8080/stand-in"]);
    const { State, NetworkSettings } = await get(`/containers/${name}/json`);
    expect(stdout, JSON.stringify({ name, State, NetworkSettings })).toBe("busybox\n");
    await chaos.insist("POST", `/containers/${name}/stop?t=1`, { orIfRepeated: [304] });
    await pause();
    expect((await stateOf(name)).Status, name).toBe("exited");
    await remove(`/containers/${name}`);
    await remove(`/networks/${name}`);
    await pause();
    await expectGone(`/networks/${name}`);
  },

  async volume(name, pause) {
    await chaos.insist("POST", "/volumes/create", { body: { Name: name, Labels: { name } } });
    const file = `${(await get(`/volumes/${name}`)).Mountpoint}/file`;
    await until("room for a file", () => writeFile(file, name).then(() => true));
    await chaos.next();
    const { Mountpoint, Labels } = await get(`/volumes/${name}`);
    expect([Labels.name, readFileSync(`${Mountpoint}/file`, "utf8")]).toEqual([name, name]);
    await remove(`/volumes/${name}`);
    await pause();
    await expectGone(`/volumes/${name}`);
  },

  async pull(name, pause) {
    await pushImage(HUB, `library/${name}`, {
      layers: [busyboxLayer(), layerOf((root) => writeFileSync(`${root}/made`, name))],
    });
    await chaos.insist("POST", `/images/create?fromImage=${name}&tag=latest`);
    await useAndRemoveImage(name, pause);
  },

  async build(name, pause) {
    const context = layerOf((root) => writeFileSync(`${root}/Dockerfile`, `FROM busybox\nRUN printf ${name} >/made\n`));
    await chaos.insist("POST", `/build?t=${name}`, { body: context });
    await useAndRemoveImage(name, pause);
  },
};

async function useAndRemoveImage(name, pause) {
  await pause();
  await create(name, ["true"], {}, { Image: name });
  expect((await chaos.insist("GET", `/containers/${name}/archive?path=/made`)).text).toContain(name);
  await remove(`/containers/${name}`);
  await remove(`/images/${name}`);
  await pause();
  await expectGone(`/images/${name}/json`);
}

davitTest(
  `${FAULTS} faults under mixed load lose nothing and leak nothing`,
  { timeout: 240_000 + FAULTS * 20_000 },
  async () => {
    await engine.docker("run", "--rm", "busybox", "true");
    const before = await holdings(engine);
    await startFloodTarget(engine);
    await create("witness", [
      "sh",
      "-c",
      "trap 'exit 0' TERM; i=0; while :; do seq $((i+1)) $((i+=20)); sleep 0.05; done",
    ]);
    await start("witness");
    const { StartedAt } = await stateOf("witness");

    const told = {};
    const tell = async ([kind, story], index) => {
      const random = seededRandom(SEED + index + 1);
      const pause = () => random() < 0.2 && chaos.next();
      for (told[kind] = 0; !chaos.over; told[kind]++) await story(`${kind}-${told[kind]}`, pause, told[kind]);
    };
    await Promise.all([chaos.strike(FAULTS, seededRandom(SEED)), ...Object.entries(STORIES).map(tell)]).finally(() =>
      chaos.end(),
    );

    expect(await stateOf("witness")).toMatchObject({ Status: "running", StartedAt });
    await engine.docker("stop", "witness");
    const lines = await expectCounted("witness", 100);
    await engine.docker("rm", "-f", "witness", "target");
    await engine.docker("network", "rm", "flooded");
    await engine.docker("builder", "prune", "-af");
    await engine.docker("image", "prune", "-f");
    expect(await engine.docker("ps", "-aq")).toBe("");
    expect(await engine.docker("images", "-a", "--format", "{{.Repository}}")).toBe("busybox");
    expect(await engine.docker("volume", "ls", "-q")).toBe("");
    await expectNothingLeaked(engine, before);
    console.log(
      `seed ${SEED}: faults: ${JSON.stringify(chaos.counts)}, ${lines} lines counted, stories told: ${JSON.stringify(told)}`,
    );
  },
);
