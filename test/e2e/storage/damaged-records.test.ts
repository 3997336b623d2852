import { appendFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { chainIdOf } from "#core/images";
import { editTable } from "../../support/crashes.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { imageWith, inContainer } from "./helpers.ts";

const engine = useEngine({ args: ["--live-restore"] });
const { api } = engine;

/** Restarts the daemon with these records, from table to key, replaced by JSON of the wrong shape. */
async function restartWithDamaged(records, meanwhile = () => {}) {
  await engine.stop();
  for (const [name, key] of Object.entries(records))
    await editTable(engine, name, (table) => table.put(key, '{"a":1}'));
  await meanwhile();
  await engine.start();
}

const reported = () =>
  engine
    .log()
    .split("\n")
    .filter((line) => line.includes("setting aside a damaged record"))
    .map((line) => JSON.parse(line))
    .map(({ table, key }) => `${table} ${key}`);

const imageOf = async (name) => (await api.get(`/images/${name}/json`)).body;
const snapshotFiles = (name) => run("find", [engine.dataRoot, "-path", "*/snapshots/*", "-name", name]);

davitTest("a damaged volume keeps its data and its users, and creating it again brings it back", async () => {
  await engine.docker("volume", "create", "empty");
  await engine.docker("volume", "create", "--label", "constructor=x", "sound");
  await engine.docker("run", "--name=user", "--network=none", "-v", "rows:/v", "busybox", "sh", "-c", "echo 1 >/v/n");
  await restartWithDamaged({ volumes: "rows" }, () => editTable(engine, "volumes", (table) => table.put("empty", "{")));

  await expect.poll(reported).toEqual(expect.arrayContaining(["volumes rows", "volumes empty"]));
  expect(await engine.docker("volume", "ls", "-q")).toBe("sound");
  expect(existsSync(`${engine.dataRoot}/volumes/empty/_data`)).toBe(true);
  for (const command of [
    ["start", "user"],
    ["create", "-v", "rows:/v", "busybox"],
  ]) {
    expect((await engine.tryDocker(command)).stderr).toContain("the record of volume rows is damaged");
  }

  await engine.docker("volume", "create", "rows");
  await engine.docker("volume", "prune", "--all", "--force");
  expect(await inContainer(engine, ["-v", "rows:/v"], "cat /v/n")).toBe("1");
});

davitTest("damaged records of images cost no layer, and a pull repairs them", async () => {
  const names = ["record", "layer", "name", "config"];
  for (const name of names) await imageWith(engine, name, `echo ${name} > ${name}.mark`);
  const [record, layer, name, config] = await Promise.all(names.map(imageOf));
  const top = layer.RootFS.Layers.reduce((parent, diffId) => chainIdOf(parent, diffId));
  const damaged = {
    images: record.Id,
    layers: top,
    "unflushed-layers": layer.RootFS.Layers[0],
    "image-names": "name:latest",
    "image-originals": config.Id,
  };
  await restartWithDamaged(damaged);

  expect((await api.get("/images/get?names=config")).body.message).toContain(`image ${config.Id} is damaged`);
  await expect.poll(reported).toEqual(expect.arrayContaining(Object.entries(damaged).map((pair) => pair.join(" "))));
  expect((await api.post("/images/prune")).body.SpaceReclaimed).toBe(0);
  expect((await api.get("/images/json")).body.map(({ Id }) => Id).sort()).toEqual(
    [name.Id, config.Id, (await imageOf("busybox")).Id].sort(),
  );
  // A removal answers only once containerd has collected whatever nothing holds.
  await imageWith(engine, "spare", "touch spare.mark");
  await engine.docker("rmi", "spare");
  expect(await snapshotFiles("spare.mark")).toBe("");
  for (const each of names) expect(await snapshotFiles(`${each}.mark`), each).not.toBe("");

  for (const each of names) {
    await engine.docker("pull", each);
    expect(await inContainer(engine, [], `cat /${each}.mark`, each)).toBe(each);
  }
  expect((await api.get("/images/get?names=config")).status).toBe(200);
  await engine.docker("rmi", "record");
  expect(await snapshotFiles("record.mark")).toBe("");
});

davitTest("damaged records of networks leave running containers connected and their bridge closed", async () => {
  const [lost] = await Promise.all(["lost", "front", "back"].map((name) => engine.docker("network", "create", name)));
  const start = (name, ...flags) => engine.docker("run", "-d", `--name=${name}`, ...flags, "busybox", ...SLEEPER);
  await start("stranded", "--network=lost");
  await start("stateless", "--network=front");
  const both = await start("both", "--network=front", "--network=back");
  const addressesOf = async (name) =>
    Object.entries((await engine.inspect(name)).NetworkSettings.Networks).map(([key, each]) => [key, each.IPAddress]);
  const addresses = await addressesOf("both");
  const { SandboxID } = (await engine.inspect("stateless")).NetworkSettings;
  const stateFile = `${engine.execRoot}/sandboxes/${SandboxID.slice(0, 12)}`;
  await restartWithDamaged({ networks: lost, "network-members": both }, () =>
    writeFileSync(stateFile, JSON.stringify({ ...JSON.parse(readFileSync(stateFile)), endpoints: null })),
  );

  await expect.poll(reported).toEqual(expect.arrayContaining([`networks ${lost}`, `network-members ${both}`]));
  await expect.poll(() => engine.log()).toContain("dropping a damaged sandbox state file");
  expect(await engine.docker("network", "ls", "--format={{.Name}}")).toBe("back\nbridge\nfront\nhost\nnone");
  expect(await addressesOf("both")).toEqual(addresses);
  const bridge = `br-${lost.slice(0, 12)}`;
  expect(await run("ip", ["-o", "link", "show", "master", bridge])).toContain("veth");
  expect(await run("nft", ["list", "set", "inet", "davit", "internal"])).toContain(bridge);

  await engine.docker("network", "create", "lost");
  await engine.docker("restart", "stranded", "stateless");
  expect(await addressesOf("stranded")).toEqual([["lost", expect.stringMatching(/^172\./)]]);
  expect(await addressesOf("stateless")).toEqual([["front", expect.stringMatching(/^172\./)]]);
});

davitTest("a damaged event costs that event alone", async () => {
  await engine.docker("volume", "create", "before");
  const journal = `${engine.dataRoot}/events/events.log`;
  const withoutAttributes = { time: `${Date.now()}000000`, type: "volume", action: "create", id: "damaged" };
  await restartWithDamaged({}, () => appendFileSync(journal, `${JSON.stringify(withoutAttributes)}\n`));
  await engine.docker("volume", "create", "after");
  const filters = ["type=volume", "event=create"].map((filter) => `--filter=${filter}`);
  const names = await engine.docker(
    "events",
    "--since=1",
    `--until=${(Date.now() + 1) / 1000}`,
    ...filters,
    "--format={{.Actor.ID}}",
  );
  expect(names.split("\n").slice(-2)).toEqual(["before", "after"]);
});

davitTest("a damaged container's volume, image and endpoint outlast prunes, and it comes back whole", async () => {
  await engine.docker("network", "create", "kept");
  await engine.docker("commit", await engine.create(["true"]), "base");
  const script = "cat /v/n; echo 1 >>/v/n; ping -c1 alias >/dev/null";
  const id = await engine.docker(
    ...["create", "--network=name=kept,alias=alias", "-v", "/v", "base", "sh", "-c", script],
  );
  await engine.docker("start", "-a", id);
  const edit = async (from, to) => {
    await engine.stop();
    await editTable(engine, "containers", (table) => table.put(id, table.get(id).replace(from, to)));
    await engine.start();
  };
  const [{ Name }] = (await engine.inspect(id)).Mounts;

  await edit('"restartCount":0', '"restartCount":"?"');
  await expect.poll(reported).toContain(`containers ${id}`);
  expect((await api.get(`/containers/${id}/json`)).status).toBe(404);
  await engine.docker("volume", "prune", "-f");
  expect((await engine.tryDocker(["rmi", "base"])).stderr).toContain("conflict");
  await edit('"restartCount":"?"', '"restartCount":0');
  expect(await engine.docker("start", "-a", id)).toBe("1");

  await edit('"restartCount":0', '"restartCount":"?"');
  await engine.docker("rm", id);
  expect(existsSync(`${engine.dataRoot}/containers/${id}`)).toBe(false);
  expect(await engine.docker("volume", "prune", "-f")).toContain(Name);
  await engine.docker("rmi", "base");
});
