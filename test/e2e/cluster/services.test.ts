import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, until } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { ACCOUNT, authHeader, passwordRegistry, skopeo } from "../../support/registries.ts";
import { change, converged, fetchText, initSwarm, ok, SECOND, tasksOf } from "../../support/swarm.ts";

const engine = useEngine({ args: ["--node-generic-resource", "gpu=left"] });
const { api } = engine;

const QUICK = SECOND / 10;
const WEB = ["sh", "-c", "trap 'exit 0' TERM; mkdir /www; hostname > /www/index.html; httpd -f -h /www & wait"];

const specOf = (Name, container = {}, template = {}, rest = {}) => ({
  Name,
  TaskTemplate: { ContainerSpec: { Image: "busybox", Command: SLEEPER, ...container }, ...template },
  ...rest,
});
const create = (...parts) => ok(api.post("/services/create", specOf(...parts)));
const statesOf = async (service) => (await tasksOf(engine, service)).map(({ Status }) => Status.State).sort();
const containerOf = ({ Status }) => Status.ContainerStatus.ContainerID;

test("outside a swarm its operations say so", async () => {
  for (const path of ["/swarm", "/nodes", "/services", "/tasks", "/secrets", "/configs"]) {
    expect(await api.get(path)).toMatchObject({ status: 503, text: expect.stringContaining("not a swarm manager") });
  }
});

describe("in a swarm of one", () => {
  beforeAll(() => initSwarm(engine));
  afterEach(async () => {
    for (const { ID } of await ok(api.get("/services"))) await ok(api.delete(`/services/${ID}`));
  });

  test("a task gets its templates, secrets, configs and resources", async () => {
    const file = async (kind, Name, text, more) =>
      (await ok(api.post(`/${kind}/create`, { Name, Data: btoa(text), ...more }))).ID;
    const SecretID = await file("secrets", "key", "plum");
    const ConfigID = await file("configs", "motd", '{{.Service.Name}} {{secret "key"}} {{env "SLOT"}}', {
      Templating: { Name: "golang" },
    });
    const container = {
      Hostname: "{{.Service.Name}}-{{.Task.Slot}}",
      Env: ["SLOT=slot{{.Task.Slot}}"],
      Secrets: [{ SecretID, SecretName: "key", File: { Name: "key", UID: "12", GID: "34", Mode: 0o440 } }],
      Configs: [{ ConfigID, ConfigName: "motd", File: { Name: "/etc/motd", UID: "0", GID: "0", Mode: 0o444 } }],
    };
    await create("app", container, {
      Resources: { Reservations: { GenericResources: [{ DiscreteResourceSpec: { Kind: "gpu", Value: 1 } }] } },
    });
    const [task] = await converged(engine, "app", 1);
    const script = "hostname; stat -c %u:%g:%a /run/secrets/key; echo $DOCKER_RESOURCE_GPU; cat /etc/motd";
    expect(await engine.docker("exec", containerOf(task), "sh", "-c", script)).toBe(
      "app-1\n12:34:440\nleft\napp plum slot1",
    );
    expect((await engine.inspect(containerOf(task))).Mounts).toEqual([]);
    expect((await ok(api.get("/secrets/key"))).Spec.Data).toBeUndefined();
    expect((await api.delete("/secrets/key")).body.message).toContain("is in use by the following service: app");

    await change(engine, "/services/app", (spec) => Object.assign(spec.Mode.Replicated, { Replicas: 2 }));
    const errors = async () => (await tasksOf(engine, "app")).flatMap(({ Status }) => Status.Err ?? []);
    await expect.poll(errors).toEqual(["no suitable node (insufficient resources on 1 node)"]);
  });

  test("a failing task is restarted as often as its policy says, and the log has every run", async () => {
    await create(
      "flaky",
      { Command: ["sh", "-c", "echo oops >&2; exit 3"] },
      { RestartPolicy: { Condition: "on-failure", Delay: QUICK, MaxAttempts: 1 } },
    );
    await expect.poll(() => statesOf("flaky")).toEqual(["failed", "failed"]);
    const [task] = await tasksOf(engine, "flaky");
    expect(task.Status).toMatchObject({ Err: "task: non-zero exit (3)", ContainerStatus: { ExitCode: 3 } });
    expect((await engine.tryDocker(["service", "logs", "--raw", "flaky"])).stderr).toBe("oops\noops\n");
    expect((await engine.tryDocker(["service", "logs", task.ID])).stderr).toMatch(/^flaky\.1\.\w+@\S+ +\| oops\n$/);
  });

  test("a job runs to its completions, and a followed log shows tasks that start later", async () => {
    const Mode = { ReplicatedJob: { MaxConcurrent: 1, TotalCompletions: 2 } };
    await create("job", { Command: ["echo", "done"] }, {}, { Mode });
    const log = await api.open("GET", "/services/job/logs?stdout=1&follow=1");
    let seen = "";
    log.on("data", (chunk) => {
      seen += chunk;
    });
    await expect.poll(() => statesOf("job")).toEqual(["complete", "complete"]);
    await expect.poll(() => seen.match(/done/g)?.length).toBe(2);
    log.destroy();
    expect(await engine.docker("service", "ls", "--format", "{{.Replicas}}")).toMatch(/\(2\/2 completed\)/);
  });

  test("an update whose tasks never turn healthy is rolled back, and the old task serves throughout", async () => {
    const UpdateConfig = { Parallelism: 1, Order: "start-first", FailureAction: "rollback", Monitor: QUICK };
    await create("web", {}, {}, { UpdateConfig, RollbackConfig: { Monitor: QUICK } });
    const [before] = await converged(engine, "web", 1);
    const Healthcheck = { Test: ["CMD", "false"], Interval: QUICK, Retries: 1 };
    await change(engine, "/services/web", (spec) => Object.assign(spec.TaskTemplate.ContainerSpec, { Healthcheck }));
    await expect.poll(async () => (await ok(api.get("/services/web"))).UpdateStatus?.State).toBe("rollback_completed");
    expect((await converged(engine, "web", 1))[0].ID).toBe(before.ID);
    expect((await ok(api.get("/services/web"))).Spec.TaskTemplate.ContainerSpec.Healthcheck).toBeUndefined();
  });

  test("scaling from the CLI leaves running tasks alone, and a stale version is refused", async () => {
    await engine.docker("service", "create", "--detach", "--name", "web", "busybox", ...SLEEPER);
    const [first] = await converged(engine, "web", 1);
    const stale = await ok(api.get("/services/web"));
    await engine.docker("service", "update", "--detach", "--replicas", "2", "--label-add", "a=b", "web");
    expect((await converged(engine, "web", 2)).map(({ ID }) => ID)).toContain(first.ID);
    const reply = await api.post(`/services/web/update?version=${stale.Version.Index}`, stale.Spec);
    expect([reply.status, reply.body.message]).toEqual([500, expect.stringContaining("update out of sequence")]);
  });

  test("a private image is pulled with the service's credentials, which an update keeps", async () => {
    const Image = `${await passwordRegistry()}/private`;
    const account = `${ACCOUNT.username}:${ACCOUNT.password}`;
    await skopeo(
      "copy",
      "--src-tls-verify=false",
      "--dest-tls-verify=false",
      "--dest-creds",
      account,
      `docker://${HUB}/library/busybox`,
      `docker://${Image}`,
    );
    await create("without", { Image }, { RestartPolicy: { Condition: "none" } });
    await expect.poll(() => statesOf("without")).toEqual(["rejected"]);

    await ok(
      api.post(
        "/services/create",
        specOf("with", { Image }, {}, { Mode: { Replicated: { Replicas: 0 } } }),
        authHeader(ACCOUNT),
      ),
    );
    await change(engine, "/services/with", (spec) => Object.assign(spec.Mode.Replicated, { Replicas: 1 }));
    await converged(engine, "with", 1);
    expect((await api.get("/services/with")).text).not.toContain(ACCOUNT.password);
  });

  davitTest("round robin gives the tasks' addresses, and a host-mode port leads to its own task", async () => {
    await engine.docker("network", "create", "-d", "overlay", "--attachable", "inner");
    const EndpointSpec = { Mode: "dnsrr", Ports: [{ TargetPort: 80, PublishMode: "host" }] };
    await create(
      "web",
      { Command: WEB },
      { Networks: [{ Target: "inner", Aliases: ["www"] }] },
      { EndpointSpec, Mode: { Replicated: { Replicas: 2 } } },
    );
    const tasks = await converged(engine, "web", 2);
    const answer = await engine.docker("run", "--rm", "--network", "inner", "busybox", "nslookup", "-type=a", "www");
    expect(answer.match(/10\.0\.\S+/g).sort()).toEqual(
      tasks.map((task) => task.NetworksAttachments[0].Addresses[0].split("/")[0]).sort(),
    );
    for (const task of tasks) {
      await expect
        .poll(() => fetchText("127.0.0.1", task.Status.PortStatus.Ports[0].PublishedPort))
        .toBe(containerOf(task).slice(0, 12));
    }
    expect((await ok(api.get("/networks/inner"))).Containers["lb-inner"].Name).toBe("inner-endpoint");
    expect((await api.delete("/networks/inner")).body.message).toContain("is in use by service");
  });

  davitTest("a UDP sender follows its service to another task, and tasks cannot meet on ingress", async () => {
    const EndpointSpec = { Ports: [{ Protocol: "udp", TargetPort: 69, PublishedPort: 6969 }] };
    await create(
      "echo",
      {},
      { RestartPolicy: { Condition: "none" } },
      { EndpointSpec, Mode: { Replicated: { Replicas: 2 } } },
    );
    const tasks = await converged(engine, "echo", 2);
    const { Network, Addresses } = tasks[1].NetworksAttachments[0];
    const ping = async (address) =>
      (await engine.tryDocker(["exec", containerOf(tasks[0]), "ping", "-c1", "-W1", address])).code;
    expect(Network.Spec.Name).toBe("ingress");
    expect(await ping(Addresses[0].split("/")[0])).toBe(1);
    await expect.poll(() => ping("10.0.0.2")).toBe(0);

    // busybox has no UDP server, so one is put into each task's network.
    const answer = `const s = dgram.createSocket("udp4", (_, from) => s.send(process.argv[1], from.port, from.address)).bind(69)`;
    const servers = tasks.map((task) =>
      spawn("nsenter", [
        "--net",
        "--target",
        `${task.Status.ContainerStatus.PID}`,
        process.execPath,
        "-e",
        answer,
        containerOf(task),
      ]),
    );
    let answeredBy;
    const sender = createSocket("udp4", (reply) => {
      answeredBy = `${reply}`;
    });
    const sending = setInterval(() => sender.send("?", 6969, "127.0.0.1"), 20);
    onTestFinished(() => [clearInterval(sending), sender.close(), servers.map((server) => server.kill())]);
    const first = await until("an answer", () => answeredBy);
    await engine.docker("kill", first);
    await expect.poll(() => answeredBy).not.toBe(first);
  });

  davitTest.each([
    [{ Mounts: [{ Type: "cluster", Source: "a", Target: "/a" }] }, {}, 501, "cluster volumes (CSI)"],
    [{ Env: ["A={{.Task.Colour}}"] }, {}, 400, ".Task.Colour"],
    [{ Secrets: [{ SecretID: "x", SecretName: "lost", File: { Name: "a" } }] }, {}, 400, "secret not found: lost"],
    [{ Image: "Not Valid" }, {}, 400, "not a valid repository"],
    [{}, { Placement: { Constraints: ["node.role=manager"] } }, 400, "expected one operator"],
    [{}, { Networks: [{ Target: "ingress" }] }, 403, "ingress"],
    [{}, { Runtime: "plugin" }, 501, "plugin"],
  ])("a service with %j %j is refused", async (container, template, status, message) => {
    const reply = await api.post("/services/create", specOf("bad", container, template));
    expect([reply.status, reply.body.message]).toEqual([status, expect.stringContaining(message)]);
  });

  davitTest("an external CA and an encrypted overlay are refused by name", async () => {
    const external = change(engine, "/swarm", (spec) =>
      Object.assign(spec.CAConfig, { ExternalCAs: [{ URL: "https://ca.invalid" }] }),
    );
    await expect(external).rejects.toThrow(/501.*external CA/);
    expect(
      await api.post("/networks/create", { Name: "n", Driver: "overlay", Options: { encrypted: "" } }),
    ).toMatchObject({
      status: 501,
      text: expect.stringContaining("encrypted"),
    });
  });

  davitTest("a job that a shutdown cuts short is run again, though it exits with 0", async () => {
    const Command = ["sh", "-c", "trap 'exit 0' TERM; echo trapped; sleep 1000 & wait"];
    const RestartPolicy = { Condition: "on-failure", Delay: QUICK };
    await create("chore", { Command }, { RestartPolicy }, { Mode: { ReplicatedJob: {} } });
    await expect.poll(() => engine.docker("service", "logs", "--raw", "chore")).toBe("trapped");
    await engine.stop();
    await engine.start();
    await expect.poll(() => statesOf("chore")).toEqual(["failed", "running"]);
  });

  davitTest("an update of a volume says that there are no cluster volumes", async () => {
    const { status, body } = await api.send("PUT", "/volumes/any?version=1", { Spec: {} });
    expect([status, body.message]).toEqual([503, expect.stringContaining("cluster volumes (CSI) are not supported")]);
  });

  davitTest("etcd is started again when it dies", async () => {
    const etcd = await run("ps", ["--ppid", `${engine.process.pid}`, "-o", "pid=,comm="]);
    process.kill(Number(/(\d+) etcd/.exec(etcd)[1]), "SIGKILL");
    await until("a write", () => ok(api.post("/configs/create", { Name: `after-${Date.now()}`, Data: "eA==" })));
    expect((await ok(api.get("/configs/motd"))).Spec.Name).toBe("motd");
  });

  davitTest("after a restart tasks come back, and so does a container on an overlay network", async () => {
    await engine.docker("network", "create", "-d", "overlay", "--attachable", "shared");
    await create(
      "web",
      { Command: WEB },
      { Networks: [{ Target: "shared" }], RestartPolicy: { Delay: QUICK } },
      { EndpointSpec: { Ports: [{ TargetPort: 80, PublishedPort: 8080 }] } },
    );
    const guest = await engine.run(SLEEPER, { NetworkMode: "shared", RestartPolicy: { Name: "always" } });
    await converged(engine, "web", 1);
    await engine.stop();
    await engine.start();

    const fromGuest = () =>
      engine.docker("exec", guest, "sh", "-c", "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | nc -w2 web 80 | tail -n1");
    const name = await until("the service's answer", fromGuest);
    await expect.poll(() => fetchText("127.0.0.1", 8080)).toBe(name);

    await ok(api.delete("/services/web"));
    expect((await api.delete("/networks/shared")).body.message).toContain("in use by container");
    await ok(api.delete(`/containers/${guest}?force=1`));
    await ok(api.delete("/networks/shared"));
  });
});
