// Prints how costs grow with the work. It asserts results, never times. Run it alone on a quiet machine.
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect } from "vitest";
import { mapLimited } from "#core/lib/concurrency";
import { median, pingsDuring, time } from "../bench/timing.ts";
import { davitTest, SLEEPER, useEngine } from "../support/engine.ts";
import { run, scratchFolder, until } from "../support/host.ts";
import { HUB } from "../support/hub.ts";
import { megabytesOf } from "../support/processes.ts";
import { pushImage } from "../support/publishing.ts";
import { busyboxLayer, layerOf } from "../support/stand-in-images.ts";

const LONG = { timeout: 1_200_000 };
const unchecked = { env: { DAVIT_CHECK_RESPONSES: "" } };
const report = (what, figures) =>
  console.log(
    `${what}: ${Object.entries(figures)
      .map(([name, value]) => `${name} ${value.toPrecision(3)}`)
      .join(", ")}`,
  );

function cpuMillisecondsOf({ process: { pid } }) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** Times a reply without parsing it. */
const timeGet = (engine, path, runs = 11) =>
  median(runs, () => time(async () => (await engine.api.open("GET", path)).toArray()));

async function timeBoot(engine) {
  await engine.stop();
  return time(() => engine.start());
}

/** Does `work` for each number from `from` up to `to`, eight at a time, and gives the milliseconds for one. */
const timeEach = async (from, to, work) =>
  (await time(() => mapLimited(Array(to - from).keys(), 8, (n) => work(from + n)))) / (to - from);

describe("stored containers", () => {
  const engine = useEngine(unchecked);

  davitTest("10,000 against 1,000", LONG, async () => {
    const ids = [];
    for (const count of [1000, 10_000]) {
      const create = await timeEach(ids.length, count, async () => ids.push(await engine.create(["true"])));
      const boot = await timeBoot(engine);
      const list = await timeGet(engine, "/containers/json?all=1");
      const inspect = await timeGet(engine, `/containers/${ids[500]}/json`, 201);
      expect((await engine.api.get("/containers/json?all=1")).body).toHaveLength(count);
      await sleep(5000);
      report(`${count} stored (ms)`, { create, boot, list, inspect, MB: megabytesOf(engine.process.pid, "Pss") });
    }
  });
});

describe("running containers", () => {
  const engine = useEngine(unchecked);

  davitTest("250 with health checks against 25", LONG, async () => {
    const ids = [];
    const checked = { Healthcheck: { Test: ["CMD", "true"], Interval: 10e9 } };
    for (const count of [25, 250]) {
      const start = await timeEach(ids.length, count, async () => ids.push(await engine.run(SLEEPER, {}, checked)));
      await until(
        "health",
        async () => (await engine.docker("ps", "-qf", "health=healthy")).split("\n").length === count,
      );
      const before = cpuMillisecondsOf(engine);
      await sleep(20_000);
      const cpuPercent = (cpuMillisecondsOf(engine) - before) / 200;
      const stats = await timeGet(engine, `/containers/${ids[0]}/stats?stream=false`);
      const allStats = await time(() =>
        Promise.all(ids.map((id) => engine.api.get(`/containers/${id}/stats?stream=false`))),
      );
      report(`${count} running (ms)`, {
        start,
        stats,
        allStats,
        cpuPercent,
        MB: megabytesOf(engine.process.pid, "Pss"),
      });
    }
  });
});

describe("images", () => {
  const engine = useEngine({ ...unchecked, pull: false });

  davitTest("1,000 against 100", LONG, async () => {
    const layer = layerOf((root) => writeFileSync(`${root}/file`, "shared"));
    const importOne = (n) => engine.api.post(`/images/create?fromSrc=-&repo=image${n}&message=${n}`, layer);
    let have = 0;
    for (const count of [100, 1000]) {
      const add = await timeEach(have, count, importOne);
      have = count;
      const boot = await timeBoot(engine);
      expect((await engine.api.get("/images/json")).body).toHaveLength(count);
      const [list, inspect] = [
        await timeGet(engine, "/images/json"),
        await timeGet(engine, "/images/image50/json", 201),
      ];
      await sleep(5000);
      report(`${count} images (ms)`, { add, boot, list, inspect, MB: megabytesOf(engine.process.pid, "Pss") });
    }
  });
});

describe("under load", () => {
  const engine = useEngine(unchecked);

  async function reportPingsDuring(what, work) {
    const { p99, most, count } = await pingsDuring(engine, work);
    report(`/_ping during ${what} (ms)`, { p99, most, pings: count });
  }

  const fill = (root) => {
    for (let file = 0; file < 1000; file++) writeFileSync(`${root}/${file}`, randomBytes(50_000).toString("hex"));
  };
  const flood = (lines) =>
    engine.create(["sh", "-c", `yes ${"x".repeat(99)} | head -n ${lines}`], {
      LogConfig: { Type: "json-file", Config: { "max-size": "4g" } },
    });

  davitTest("a pull", LONG, async () => {
    await pushImage(HUB, "library/big", { layers: [busyboxLayer(), ...[1, 2, 3, 4].map(() => layerOf(fill))] });
    await reportPingsDuring("a pull of 400 MB", () => engine.docker("pull", "big"));
    expect(await engine.docker("run", "--rm", "big", "stat", "-c%s", "/999")).toBe("100000");
  });

  davitTest("a build", LONG, async () => {
    const context = scratchFolder();
    mkdirSync(`${context}/files`);
    fill(`${context}/files`);
    writeFileSync(
      `${context}/Dockerfile`,
      `FROM busybox\nCOPY files /a\n${"RUN cp -r /a /b && rm -r /a && mv /b /a\n".repeat(3)}`,
    );
    await reportPingsDuring("a build of four 100 MB layers", () =>
      run("docker", ["build", "-t", "built", context], { env: { ...engine.env, DOCKER_BUILDKIT: "0" } }),
    );
    expect(await engine.docker("run", "--rm", "built", "stat", "-c%s", "/a/999")).toBe("100000");
  });

  davitTest.for([1e6, 1e7])("a log of %i lines", LONG, async (lines) => {
    const id = await flood(lines);
    let write;
    await reportPingsDuring(`a flood of ${lines} lines`, async () => {
      write = await time(() => engine.docker("start", id).then(() => engine.docker("wait", id)));
    });
    const logs = `/containers/${id}/logs?stdout=1`;
    let bytes = 0;
    const read = await time(async () => {
      for await (const chunk of await engine.api.open("GET", logs)) bytes += chunk.length;
    });
    expect(bytes).toBe(lines * 108);
    const [tail, since] = [
      await timeGet(engine, `${logs}&tail=100`),
      await timeGet(engine, `${logs}&since=${Date.now() / 1000}`),
    ];
    report(`a log of ${lines / 1e4} MB (ms)`, { write, read, tail, since });
  });

  davitTest.for([20, 200])("%i clients following logs and events", LONG, async (clients) => {
    const id = await engine.run(["sh", "-c", "until [ -e /go ]; do sleep 0.01; done; seq 100000"]);
    const follow = (path) => Promise.all(Array.from({ length: clients / 2 }, () => engine.api.open("GET", path)));
    const [logs, events] = [await follow(`/containers/${id}/logs?stdout=1&follow=1`), await follow("/events")];
    const before = cpuMillisecondsOf(engine);
    const deliver = await time(async () => {
      await engine.docker("exec", "-d", id, "touch", "/go");
      const heard = events.map((stream) => stream.some((chunk) => chunk.includes('"die"')));
      const sizes = await Promise.all(logs.map((stream) => stream.reduce((sum, chunk) => sum + chunk.length, 0)));
      expect(new Set(sizes)).toEqual(new Set([1_388_895]));
      expect(new Set(await Promise.all(heard))).toEqual(new Set([true]));
    });
    report(`${clients} followers (ms)`, {
      deliver,
      cpu: cpuMillisecondsOf(engine) - before,
      MB: megabytesOf(engine.process.pid, "Pss"),
    });
  });
});
