// Sends the document's examples to real daemons, in an order in which each finds what it needs.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import document from "../../../openapi/openapi.json" with { type: "json" };
import { errorOf, messagesOf } from "../../support/api-client.ts";
import { ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, until } from "../../support/host.ts";
import { startRegistry } from "../../support/registries.ts";
import { serve } from "../../support/servers.ts";
import { converged, LAN_IMAGE, ok, swarmInfo, useMachines } from "../../support/swarm.ts";
import { pluginFolder } from "../plugins/support.ts";

const operations = new Map(
  Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => [operation.operationId, { ...operation, method, path }]),
  ),
);

function exampleOf(schema) {
  if (schema.$ref) return exampleOf(document.components.schemas[schema.$ref.split("/").at(-1)]);
  if (schema.items && !schema.example) return [exampleOf(schema.items)];
  expect(schema.example, `the example of "${schema.description}"`).toBeDefined();
  return schema.example;
}

const bodyOf = (id) => exampleOf(operations.get(id).requestBody.content["application/json"].schema);

/** The operation's path and query, from the examples of its parameters, with `given` laid over them. */
function urlOf(id, given) {
  const { path, parameters = [] } = operations.get(id);
  const query = new URLSearchParams();
  let url = path;
  for (const { name, in: place, example } of parameters) {
    if (name === "filters") expect(example, `the example of ${id}'s filters`).toBeDefined();
    const value = given[name] ?? example;
    if (place === "path") url = url.replace(`{${name}}`, value);
    if (place === "query") for (const item of [value ?? []].flat()) query.append(name, item);
  }
  return `${url}?${query}`;
}

/** Runs the command in an upload's description, in a folder that holds `files`, and gives the archive. */
async function uploadOf(engine, id, files = {}, folder = scratchFolder("upload")) {
  const [, command] = /Make one with `(.+)`/.exec(operations.get(id).requestBody.description);
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(`${folder}/${path.split("/")[0]}`, { recursive: true });
    writeFileSync(`${folder}/${path}`, text);
  }
  const [program, ...args] = command.split(" ");
  await run(program, args, { cwd: folder, env: engine.env });
  return readFileSync(`${folder}/upload.tar`);
}

/** The operations that a test below has claimed. */
const covered = new Set();

/**
 * Declares the test of one operation's examples. `send(engine, parameters, body)` sends them and expects success. Its
 * last two arguments are for what no document can hold: IDs, tokens and archives.
 */
function example(id, check) {
  covered.add(id);
  test(id, async () => {
    let wasSent = false;
    await check(async (engine, given = {}, body = undefined) => {
      const { method, requestBody, responses } = operations.get(id);
      const json = requestBody?.content["application/json"];
      const sent = json ? Object.assign(structuredClone(bodyOf(id)), body) : body;
      const reply = await engine.api.send(method, urlOf(id, given), sent);
      expect(reply.status, reply.text).toBeLessThan(300);
      if (responses[200]?.content?.["application/json"]?.["x-itemSchema"]) expect(errorOf(reply)).toBeUndefined();
      wasSent = true;
      return reply;
    });
    expect(wasSent).toBe(true);
  });
}

/** The example of a list's filters must select something that the earlier examples made. */
function listExample(id, engine, listOf = (body) => body) {
  example(id, async (send) => expect(listOf((await send(engine)).body)).not.toEqual([]));
}

describe.runIf(ENGINE === "davit")("on one engine", () => {
  const engine = useEngine({ pull: false, args: ["--experimental", "--default-runtime", "runc"] });
  const plainExample = (id) => example(id, (send) => send(engine));
  let execId;

  example("SystemAuth", async (send) => {
    const { username, password, serveraddress } = bodyOf("SystemAuth");
    const path = `${scratchFolder("htpasswd")}/users`;
    await run("htpasswd", ["-Bbc", "-C", "4", path, username, password]);
    await startRegistry({ port: Number(serveraddress.split(":")[1]), auth: { htpasswd: { realm: "test", path } } });
    await send(engine);
  });

  example("ImageCreate", async (send) => {
    await send(engine);
    const archive = await uploadOf(engine, "ImageCreate", { "my-rootfs/motd": "hello" });
    await send(engine, { fromImage: "", fromSrc: "-", repo: "imported" }, archive);
  });
  listExample("ImageList", engine);
  example("ImageSearch", async (send) => {
    const results = [3, 2].map((star_count) => ({ name: `busybox${star_count}`, star_count, description: "" }));
    const index = await serve((_, response) => response.end(JSON.stringify({ results })));
    expect((await send(engine, { term: `${index.host}/busybox` })).body).toMatchObject([{ name: "busybox3" }]);
  });
  example("ImageBuild", async (send) => {
    const files = { "my-app/Dockerfile": "FROM busybox\nCOPY motd /\n", "my-app/motd": "hello" };
    await send(engine, {}, await uploadOf(engine, "ImageBuild", files));
  });
  example("ImageLoad", async (send) => send(engine, {}, await uploadOf(engine, "ImageLoad")));

  plainExample("ContainerCreate");
  plainExample("ContainerStart");
  listExample("ContainerList", engine);
  example("ContainerLogs", (send) => expect.poll(async () => (await send(engine)).text).toContain("hello"));
  example("SystemEvents", async (send) => {
    const reply = await send(engine, { since: 0, until: Date.now() / 1000 });
    expect(messagesOf(reply)).toMatchObject([{ Type: "container", Action: "start" }]);
  });
  plainExample("ContainerUpdate");
  example("PutContainerArchive", async (send) => {
    await send(engine, {}, await uploadOf(engine, "PutContainerArchive", { "my-files/motd": "hello" }));
  });
  plainExample("ImageCommit");
  example("ContainerExec", async (send) => {
    execId = (await send(engine)).body.Id;
  });
  example("ExecStart", async (send) => expect((await send(engine, { id: execId })).text).toContain("etc"));
  example("CheckpointCreate", async (send) =>
    send(engine, { name: await engine.run(SLEEPER, { NetworkMode: "none" }) }),
  );

  plainExample("VolumeCreate");
  listExample("VolumeList", engine, ({ Volumes }) => Volumes);
  plainExample("NetworkCreate");
  listExample("NetworkList", engine);
  plainExample("NetworkConnect");
  plainExample("NetworkDisconnect");

  example("PluginCreate", async (send) => {
    const folder = scratchFolder("upload");
    const mounts = [{ name: "state", destination: "/state", type: "bind", settable: ["source"] }];
    symlinkSync(pluginFolder(["volumedriver"], { linux: {}, mounts }), `${folder}/my-plugin`);
    const archive = await uploadOf(engine, "PluginCreate", {}, folder);
    const remote = operations.get("PluginPull").parameters.find(({ name }) => name === "remote").example;
    await send(engine, { name: remote }, archive);
    await engine.docker("plugin", "push", remote);
    await engine.docker("plugin", "rm", remote);
  });
  plainExample("PluginPull");
  listExample("PluginList", engine);
  plainExample("PluginSet");
  plainExample("PluginUpgrade");

  for (const id of ["ContainerPrune", "ImagePrune", "BuildPrune", "VolumePrune", "NetworkPrune"]) plainExample(id);
});

describe.runIf(ENGINE === "davit")("in a swarm", () => {
  const mirror = ["--registry-mirror", `http://${LAN_IMAGE.split("/")[0]}`];
  const [manager, worker] = useMachines(["one", "two"], mirror);

  /** An update names its object and that object's version, which the swarm may raise at any moment. */
  function updateExample(id, pathOf) {
    example(id, async (send) => {
      const path = await pathOf();
      await until(id, async () => {
        const { ID, Version } = await ok(manager.api.get(path));
        return send(manager, { id: ID, version: Version.Index });
      });
    });
  }

  example("SwarmInit", (send) => send(manager));
  example("SwarmJoin", async (send) => {
    const { JoinTokens } = await ok(manager.api.get("/swarm"));
    await send(worker, {}, { JoinToken: JoinTokens.Worker });
  });
  updateExample("SwarmUpdate", () => "/swarm");
  listExample("NodeList", manager);
  updateExample("NodeUpdate", async () => `/nodes/${(await swarmInfo(worker)).NodeID}`);

  for (const kind of ["Secret", "Config", "Service"]) {
    example(`${kind}Create`, (send) => send(manager));
    listExample(`${kind}List`, manager);
    updateExample(`${kind}Update`, () => `/${kind.toLowerCase()}s/${bodyOf(`${kind}Create`).Name}`);
  }
  example("TaskList", async (send) => {
    const { Name, Mode } = bodyOf("ServiceCreate");
    await converged(manager, Name, Mode.Replicated.Replicas);
    expect((await send(manager)).body).toHaveLength(Mode.Replicated.Replicas);
  });

  example("SwarmUnlock", async (send) => {
    await manager.docker("swarm", "update", "--autolock");
    const { UnlockKey } = await ok(manager.api.get("/swarm/unlockkey"));
    await manager.stop("SIGKILL");
    await manager.start();
    await send(manager, {}, { UnlockKey });
  });
});

test.runIf(ENGINE === "davit")("every request body and every filters parameter is among those sent", () => {
  const needsExample = ({ requestBody, parameters = [] }) =>
    requestBody || parameters.some(({ name }) => name === "filters");
  const wanted = [...operations.values()].filter(needsExample).map(({ operationId }) => operationId);
  expect(wanted).toContain("ContainerCreate");
  expect(wanted.filter((id) => !covered.has(id))).toEqual([]);
});
