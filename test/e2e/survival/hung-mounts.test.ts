import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { hang } from "../../support/hung-storage.ts";
import { expectNothingLeaked, holdings } from "../../support/leaks.ts";

// Long enough that a healthy disk under the other tests' load never misses it.
const engine = useEngine({ args: ["--storage-timeout=8", "--experimental"] });
const { api } = engine;

const NO_NETWORK = { NetworkMode: "none" };
const times = (count, work) => Array.from({ length: count }, (_, n) => work(n));
const create = (HostConfig) => api.post("/containers/create", { Image: "busybox", Cmd: ["true"], HostConfig });
const bindOf = (Source) => ({ Mounts: [{ Type: "bind", Source, Target: "/data" }] });

async function expectTimeouts(replies, path) {
  for (const { status, body } of await Promise.all(replies)) {
    expect([status, body.message]).toEqual([500, expect.stringMatching(`behind .*${path}.* is not responding`)]);
  }
}

/** Uses the pool, a worker thread, a bind, a volume and the store. */
async function expectOthersToWork() {
  const folder = scratchFolder();
  const id = await engine.run(SLEEPER, { ...NO_NETWORK, Binds: [`${folder}:/bind`, "/bin"] });
  await engine.docker("exec", id, "touch", "/bind/made");
  expect((await api.get(`/containers/${id}/archive?path=/bind/made`)).status).toBe(200);
  await engine.docker("rm", "-fv", id);
}

davitTest(
  "whatever needs a share that hangs fails with its path, others carry on, and all works when it is back",
  async () => {
    await expectOthersToWork();
    const before = await holdings(engine);
    const [share, links] = [scratchFolder("share"), scratchFolder("links")];
    symlinkSync(share, `${links}/link`);
    await engine.docker("volume", "create", "-o", "type=none", "-o", "o=bind", "-o", `device=${share}`, "device");
    const usesOfShare = [
      { Binds: [`${share}/made:/data`] },
      bindOf(share),
      { Devices: [{ PathOnHost: `${share}/device` }] },
      { BlkioDeviceReadBps: [{ Path: `${share}/device`, Rate: 1000 }] },
    ];
    const waiting = await Promise.all(usesOfShare.map((use) => engine.create(["true"], { ...NO_NETWORK, ...use })));
    const onVolume = await engine.create(["true"], { ...NO_NETWORK, Binds: ["device:/data"] });
    const running = await engine.run(SLEEPER, { ...NO_NETWORK, ...bindOf(share) });

    const hung = await hang(share);
    const stuck = [
      ...times(100, (n) => create(bindOf(`${share}/${n}`))),
      ...waiting.map((id) => api.post(`/containers/${id}/start`)),
      ...times(20, () => api.get(`/containers/${running}/archive?path=/data`)),
      api.get(`/containers/${running}/checkpoints?dir=${share}`),
    ];
    const throughLink = times(100, (n) => create(bindOf(`${links}/link/${n}`)));
    const volumeStart = api.post(`/containers/${onVolume}/start`);
    await expectOthersToWork();
    await engine.docker("rm", "-f", await engine.run(SLEEPER, { ...NO_NETWORK, ...bindOf(links) }));
    await expectTimeouts(stuck, share);
    await expectTimeouts(throughLink, `${links}/link`);
    await expectTimeouts([volumeStart], `(${share}|volumes/device)`);
    await expectOthersToWork();
    await engine.docker("kill", running);

    await hung[Symbol.asyncDispose]();
    await engine.docker("start", "-a", waiting[0]);
    await engine.docker("start", "-a", onVolume);
    await engine.docker("rm", running, onVolume, ...waiting);
    await engine.docker("volume", "rm", "device");
    await expectNothingLeaked(engine, before);
  },
);

davitTest(
  "a mount that hangs below a bind, over a volume or over /etc/passwd costs only its own requests",
  async () => {
    const folder = scratchFolder();
    mkdirSync(`${folder}/below`);
    writeFileSync(`${folder}/passwd`, "root:x:0:0::/:/bin/sh\n");
    const withBind = await engine.create(["true"], { ...NO_NETWORK, ...bindOf(folder) });
    const withPasswd = await engine.create(["true"], { ...NO_NETWORK, Binds: [`${folder}/passwd:/etc/passwd`] });
    const withVolume = await engine.create(["true"], { ...NO_NETWORK, Binds: ["plain:/data"] });
    const running = await engine.run(SLEEPER, { ...NO_NETWORK, Binds: [`${folder}:/etc:rslave`] });
    const { Pid } = (await engine.inspect(running)).State;
    {
      await using _below = await hang(`${folder}/below`);
      await using _passwd = await hang(`${folder}/passwd`);
      await using _volume = await hang(`${engine.dataRoot}/volumes/plain/_data`);
      const copies = times(10, () => api.get(`/containers/${withBind}/archive?path=/data/below/file`));
      const execs = times(30, () => api.post(`/containers/${running}/exec`, { Cmd: ["true"], User: "root" }));
      const starts = [withPasswd, withVolume].map((id) => api.post(`/containers/${id}/start`));
      const usage = api.get("/system/df?type=volume");
      await expectOthersToWork();
      await expectTimeouts(copies, folder);
      await expectTimeouts(execs, `/proc/${Pid}/root/etc/passwd`);
      await expectTimeouts(starts, `(${folder}/passwd|volumes/plain)`);
      expect((await usage).body.Volumes).toMatchObject([{ Name: "plain", UsageData: { Size: -1 } }]);
      await expectOthersToWork();
    }
    expect((await api.get(`/containers/${withBind}/archive?path=/data/below`)).status).toBe(200);
    for (const id of [withPasswd, withVolume]) await engine.docker("start", "-a", id);
    await engine.docker("exec", running, "true");
  },
);

davitTest("a daemon whose threads are stuck on a share still stops, and the next one starts", async () => {
  await run("sh", ["-c", "docker rm -f $(docker ps -aq)"], { env: engine.env });
  const share = scratchFolder("share");
  await using _hung = await hang(share);
  await expectTimeouts([create(bindOf(share))], share);
  await engine.stop();
  await engine.start();
  await expectOthersToWork();
});

davitTest("rm -v that cannot delete a volume for now fails, and can be repeated", async () => {
  const id = await engine.create(["true"], { ...NO_NETWORK, Binds: ["/data"] });
  await engine.docker("start", "-a", id);
  const [{ Name }] = (await engine.inspect(id)).Mounts;
  {
    await using _hung = await hang(`${engine.dataRoot}/volumes/${Name}`);
    await expectTimeouts([api.delete(`/containers/${id}?v=1`)], Name);
  }
  await expect.poll(async () => (await api.delete(`/containers/${id}?v=1`)).status).toBe(204);
  expect((await api.get(`/volumes/${Name}`)).status).toBe(404);
});
