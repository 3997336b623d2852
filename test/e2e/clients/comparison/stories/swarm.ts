import { filtersQuery } from "../../../../support/api-client.ts";
import { SLEEPER } from "../../../../support/engine.ts";
import { until } from "../../../../support/host.ts";

const Data = Buffer.from("text").toString("base64");

/** A manager also changes objects by itself, and then refuses an update that was meant for the version before. */
const update = (ask, engine, path, spec, rest = "") =>
  ask.persistently(
    async () => [`POST ${path}/update?version=${(await engine.api.get(path)).body.Version.Index}${rest}`, spec],
    ({ text }) => !text.includes("out of sequence"),
  );

async function isOutside(ask) {
  for (const path of ["swarm", "swarm/unlockkey", "nodes", "services", "tasks", "secrets", "configs"]) {
    await ask(`GET /${path} outside`);
  }
  await ask("POST /swarm/leave outside");
  await ask("POST /swarm/unlock outside", { UnlockKey: "SWMKEY-1-a" });
  await ask("POST /swarm/join nowhere", { ListenAddr: "127.0.0.1:2377" });
  await ask("POST /services/create outside", { Name: "a" });
}

async function isManaged(ask, engine) {
  const address = { ListenAddr: "127.0.0.1:2377", AdvertiseAddr: "127.0.0.1:2377" };
  const { body: node } = await ask("POST /swarm/init", address);
  await ask("POST /swarm/init again", address);
  await ask("POST /swarm/join inside", { ...address, RemoteAddrs: ["127.0.0.1:2377"] });
  await until("the node", async () => {
    const { Status, Description } = (await engine.api.get(`/nodes/${node}`)).body;
    return Status.State === "ready" && Description.TLSInfo.TrustRoot;
  });
  await ask("HEAD /_ping");
  const { body: swarm } = await ask("GET /swarm");
  await update(ask, engine, "/swarm", swarm.Spec, "&rotateWorkerToken=1");
  await ask("POST /swarm/update", swarm.Spec);
  await ask("GET /swarm/unlockkey");

  await ask("GET /nodes");
  const { body } = await ask(`GET /nodes/${node}`);
  const labelled = { ...body.Spec, Labels: { a: "b" } };
  await ask(`POST /nodes/${node}/update?version=1 stale`, labelled);
  await update(ask, engine, `/nodes/${node}`, labelled);
  await ask(`DELETE /nodes/${node}`);
}

/** Gives the reference by which a service uses it. */
async function keepsFile(ask, engine, kind) {
  const path = `/${kind.toLowerCase()}s`;
  await ask(`GET ${path} none`);
  const { body } = await ask(`POST ${path}/create`, { Name: "file", Data });
  await ask(`POST ${path}/create taken`, { Name: "file", Data });
  await ask(`POST ${path}/create empty`, { Name: "empty" });
  const { body: file } = await ask(`GET ${path}/file`);
  await update(ask, engine, `${path}/file`, { ...file.Spec, Labels: { a: "b" } });
  await update(ask, engine, `${path}/file`, { Name: "other" }, " renamed");
  await ask(`GET ${path}`);
  return { [`${kind}ID`]: body.ID, [`${kind}Name`]: "file", File: { Name: kind, UID: "0", GID: "0", Mode: 0o444 } };
}

async function runsService(ask, engine, files) {
  const ContainerSpec = { Image: "busybox", Command: SLEEPER, ...files };
  const spec = { Name: "web", TaskTemplate: { ContainerSpec }, Mode: { Replicated: { Replicas: 1 } } };
  await ask("POST /services/create", spec);
  await ask("POST /services/create taken", spec);
  await ask("POST /services/create imageless", { Name: "a", TaskTemplate: { ContainerSpec: {} } });
  const task = await until("the task", async () =>
    (await engine.api.get("/tasks")).body.find(({ Status }) => Status.State === "running"),
  );
  await ask("GET /services?status=1");
  await ask("GET /services/web");
  await ask("GET /services/web?insertDefaults=1");
  await ask("GET /services/web/logs?stdout=1");
  await ask(`GET /tasks?${filtersQuery({ service: ["web"] })}`);
  await ask(`GET /tasks/${task.ID}`);
  await ask(`GET /tasks/${task.ID}/logs?stdout=1`);
  await ask("DELETE /secrets/file in-use");
  await ask("POST /services/web/update?version=1 stale", spec);
  await update(ask, engine, "/services/web", { ...spec, Labels: { a: "b" } });
  await ask("DELETE /services/web");
}

export const swarm = {
  covers: ["Swarm", "Node", "Service", "Task", "Secret", "Config"],
  async tell(ask, engine) {
    await isOutside(ask);
    await isManaged(ask, engine);
    const files = {
      Secrets: [await keepsFile(ask, engine, "Secret")],
      Configs: [await keepsFile(ask, engine, "Config")],
    };
    await runsService(ask, engine, files);
    for (const kind of ["nodes", "services", "tasks", "secrets", "configs"]) {
      await ask(`GET /${kind}/missing`);
      await ask(`GET /${kind}?${filtersQuery({ nothing: ["a"] })}`);
      if (kind !== "tasks") await ask(`DELETE /${kind}/missing`);
    }
    await ask("DELETE /configs/file");
    await ask("POST /swarm/leave");
    await ask("POST /swarm/leave?force=1");
    await until("its containers' end", async () => (await engine.api.get("/containers/json?all=1")).body.length === 0);
  },
};
