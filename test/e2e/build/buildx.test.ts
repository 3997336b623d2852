import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, readlinkSync, rmSync, statSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { expect, test } from "vitest";
import {
  build,
  contextOf,
  entriesOf,
  PUBLISH_REPOSITORY,
  readImage,
  serveFolder,
  tryBuild,
} from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, tryRun, until } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { ACCOUNT, passwordRegistry } from "../../support/registries.ts";

const engine = useEngine({ buildx: true, pull: false });

test("plain docker build pulls, shows its steps, and loads an image that runs", async () => {
  const context = contextOf({
    "docker/App.Dockerfile":
      'FROM busybox\nARG N\nCOPY . /app\nRUN echo step $((N * 2))\nCMD ["find", "/app", "-type", "f"]',
    ".dockerignore": "docker\n.*\n**/*.lög\n",
    "日本/kept file": "",
    "日本/debug.lög": "",
  });
  const flags = ["-t", "app", "--build-arg=N=21", "-f", `${context}/docker/App.Dockerfile`, context];
  const first = await build(engine, "buildx", flags);
  expect(first.text).toMatch(/\[3\/3\] RUN echo step.* step 42\n.*naming to docker.io\/library\/app/s);
  expect(await engine.docker("inspect", "-f", "{{.Id}}", "app")).toBe(first.id);
  expect(await engine.docker("run", "--rm", "app")).toBe("/app/日本/kept file");

  const second = await build(engine, "buildx", flags);
  expect(second.id).toBe(first.id);
  expect(second.text.match(/CACHED/g).length).toBeGreaterThanOrEqual(2);
});

test("a FROM that fetches nothing is no step, and a named context is sent under its name", async () => {
  const Dockerfile = "FROM scratch AS one\nCOPY --from=extra f /\nFROM one\nCOPY --from=extra f /g";
  const flags = [`--build-context=extra=${contextOf({ f: "f" })}`, contextOf({ Dockerfile })];
  const { text } = await build(engine, "buildx", flags);
  expect([...new Set(text.match(/\[\S+ \d\/\d\] \w+/g))]).toEqual(["[one 1/1] COPY", "[stage-1 1/1] COPY"]);
  expect(text).toContain("transferring extra:");
});

test("a failure shows the step's output and its lines", async () => {
  const context = contextOf({
    Dockerfile: "FROM busybox\nRUN echo $((1 + 1))x; \\\n  exit 3\n",
    Bad: "FROM busybox as lower\nRUNN",
  });
  const failed = await tryBuild(engine, "buildx", [context]);
  expect(failed.code).toBe(1);
  expect(failed.text).toMatch(/ 2x\n.*Dockerfile:2\n.* 3 \| >>> +exit 3.*did not complete successfully: exit code: 3/s);
  const unparsed = await tryBuild(engine, "buildx", ["-f", `${context}/Bad`, context]);
  expect(unparsed.text).toContain("dockerfile parse error on line 2: unknown instruction: RUNN");
  expect(unparsed.text).toContain("FromAsCasing");
});

test("a FROM that fails at once still gets its warning", async () => {
  const { code, text } = await tryBuild(engine, "buildx", [contextOf({ Dockerfile: "FROM --platform=$NONE scratch" })]);
  expect({ code, text }).toEqual({ code: 1, text: expect.stringContaining("UndefinedArgInFrom") });
});

test("a secret reaches its step and nothing that is stored", async () => {
  const secret = randomBytes(16).toString("hex");
  const Dockerfile = `FROM busybox
RUN --mount=type=secret,id=token --mount=type=secret,id=token,env=TOKEN test "$TOKEN" = "$(cat /run/secrets/token)" && echo \${#TOKEN} > /length && { sleep 1000 & }`;
  const flags = ["--secret", "id=token,env=VALUE", contextOf({ Dockerfile })];
  const { id, text } = await build(engine, "buildx", flags, { env: { VALUE: secret } });
  const { files } = await readImage(engine, id);
  expect(`${files.get("/length").content}`).toBe("32\n");
  expect(files.has("/run/secrets/token")).toBe(false);
  expect(text).not.toContain(secret);
  const found = await tryRun("grep", ["-rlF", "-D", "skip", secret, engine.folder, engine.execRoot]);
  expect(found.stdout).toBe("");
});

test("an SSH agent is forwarded", async () => {
  // An agent without keys: it answers the request for them with an empty list.
  const socket = `${scratchFolder()}/agent`;
  const agent = createServer((client) =>
    client.on("error", () => {}).on("data", () => client.write(Buffer.of(0, 0, 0, 5, 12, 0, 0, 0, 0))),
  );
  await once(agent.listen(socket), "listening");
  // busybox cannot open a Unix socket, so the step waits while this test connects through its root.
  const Dockerfile =
    "FROM busybox\nRUN --mount=type=ssh,required test -S $SSH_AUTH_SOCK && until [ -e /asked-agent ]; do sleep 0.02; done";
  const building = build(engine, "buildx", ["--ssh", `default=${socket}`, contextOf({ Dockerfile })]);
  const root = `/proc/${await until("the step", () => run("pgrep", ["-of", "^/bin/sh -c .*asked-agent"]))}/root`;
  const client = connect(`${root}/run/buildkit/ssh_agent.0`);
  client.write(Buffer.of(0, 0, 0, 1, 11));
  let answer = Buffer.alloc(0);
  for await (const chunk of client) {
    answer = Buffer.concat([answer, chunk]);
    if (answer.length >= 9) break;
  }
  expect([...answer]).toEqual([0, 0, 0, 5, 12, 0, 0, 0, 0]);
  writeFileSync(`${root}/asked-agent`, "");
  await building;
  agent.close();
});

test("-o writes a folder or a tar archive", async () => {
  const large = randomBytes(5 << 20);
  const context = contextOf(
    { Dockerfile: "FROM scratch\nCOPY d /d", "d/large": large, "d/empty": "", "d/é/run": "x" },
    "chmod 750 d/é/run; ln -s large d/link",
  );
  const out = scratchFolder();
  const flags = ["-o", `type=local,dest=${out}/files`, "-o", `type=tar,dest=${out}/files.tar`, context];
  expect(await tryBuild(engine, "buildx", flags)).toMatchObject({ code: 0 });
  expect(readdirSync(`${out}/files`)).toEqual(["d"]);
  expect(readFileSync(`${out}/files/d/large`).equals(large)).toBe(true);
  expect([statSync(`${out}/files/d/é/run`).mode & 0o777, readlinkSync(`${out}/files/d/link`)]).toEqual([
    0o750,
    "large",
  ]);
  const entries = await entriesOf(readFileSync(`${out}/files.tar`));
  expect([...entries.keys()]).toEqual(["/d", "/d/empty", "/d/large", "/d/link", "/d/é", "/d/é/run"]);
  expect(entries.get("/d/large").content.equals(large)).toBe(true);
});

test("--push, and named contexts of each kind", async () => {
  using web = await serveFolder(contextOf({ g: "git" }, PUBLISH_REPOSITORY));
  const Dockerfile = "FROM base\nCOPY --from=folder f /\nCOPY --from=repository g /";
  const contexts = [
    "base=docker-image://busybox",
    `folder=${contextOf({ f: "folder " })}`,
    `repository=${web.url}/repo.git#main`,
  ];
  const name = `${HUB}/pushed`;
  await build(engine, "buildx", [
    "--push",
    "-t",
    name,
    ...contexts.map((each) => `--build-context=${each}`),
    contextOf({ Dockerfile }),
  ]);
  await engine.docker("rmi", name);
  expect(await engine.docker("run", "--rm", name, "cat", "/f", "/g")).toBe("folder git");
});

davitTest("an OCI layout is a named context", async () => {
  const layout = `${scratchFolder()}/layout`;
  const first = contextOf({ Dockerfile: "FROM scratch\nCOPY f /\nENV WORD=inherited", f: "in the layout" });
  const output = ["-t", "saved:v1", "-o", `type=oci,tar=false,dest=${layout}`, first];
  expect(await tryBuild(engine, "buildx", output)).toMatchObject({ code: 0 });
  const Dockerfile = "FROM base\nCOPY --from=base f /$WORD";
  const flags = [`--build-context=base=oci-layout://${layout}:v1`, contextOf({ Dockerfile })];

  const blobs = `${layout}/blobs/sha256`;
  const config = readdirSync(blobs).find((name) => readFileSync(`${blobs}/${name}`).includes("WORD=inherited"));
  const bytes = readFileSync(`${blobs}/${config}`);
  // So that the layer has to come from the layout.
  await engine.docker("builder", "prune", "-af");
  rmSync(`${blobs}/${config}`);
  expect((await tryBuild(engine, "buildx", flags)).text).toContain(`the OCI layout lacks sha256:${config}`);

  writeFileSync(`${blobs}/${config}`, bytes);
  const { files } = await readImage(engine, (await build(engine, "buildx", flags)).id);
  expect(["/f", "/inherited"].map((path) => `${files.get(path).content}`)).toEqual(["in the layout", "in the layout"]);
});

test("both builders pull a private base with the client's login", async () => {
  const host = await passwordRegistry();
  const name = `${host}/private`;
  await engine.docker("login", "-u", ACCOUNT.username, "-p", ACCOUNT.password, host);
  await build(engine, "buildx", ["--push", "-t", name, contextOf({ Dockerfile: "FROM scratch\nCOPY a /", a: "" })]);
  const flags = ["--pull", contextOf({ Dockerfile: `FROM ${name}\nLABEL a=b` })];
  for (const builder of ["classic", "buildx"]) await build(engine, builder, flags);
  await engine.docker("logout", host);
  expect(await tryBuild(engine, "classic", flags)).toMatchObject({ code: 1, text: expect.stringMatching(/auth/i) });
});

test("the context can be standard input", async () => {
  const input = execFileSync("tar", [
    "-C",
    contextOf({ Dockerfile: "FROM scratch\nCOPY a /", a: "piped" }),
    "-cz",
    ".",
  ]);
  const { id } = await build(engine, "buildx", ["-"], { input });
  expect(`${(await readImage(engine, id)).files.get("/a").content}`).toBe("piped");
});

test("docker compose build: services that share a context and build on each other", async () => {
  const services = {
    base: { build: { context: ".", args: { WORD: "one" } } },
    twin: { build: { context: ".", args: { WORD: "two" } } },
    app: {
      build: {
        context: ".",
        dockerfile_inline: 'FROM base\nRUN echo "$$(env | sed -n s/^WORD=//p)" app >> /word',
        additional_contexts: { base: "service:base" },
      },
    },
  };
  const folder = contextOf({
    Dockerfile: "FROM busybox\nARG WORD\nENV WORD=$WORD\nCOPY word /\nRUN echo $WORD >> /word",
    word: "zero\n",
    "compose.json": JSON.stringify({ name: "built", services }),
  });
  await engine.docker("compose", "-f", `${folder}/compose.json`, "build");
  expect(await engine.docker("run", "--rm", "built-app", "cat", "/word")).toBe("zero\none\none app");
  expect(await engine.docker("run", "--rm", "built-twin", "cat", "/word")).toBe("zero\ntwo");
});

test("--add-host knows host-gateway, and --network=host is allowed", async () => {
  const Dockerfile = "FROM busybox\nRUN --network=host grep '^[0-9].*gate$' /etc/hosts";
  const flags = ["--add-host=gate:host-gateway", "--network=host", contextOf({ Dockerfile })];
  expect((await build(engine, "buildx", flags)).text).toMatch(/\d\tgate/);
});

davitTest("a syntax line for the Dockerfile language pulls nothing", async () => {
  const context = contextOf({ Dockerfile: "# syntax=docker.io/docker/dockerfile:1.7-labs\nFROM busybox\nLABEL a=b" });
  expect(
    await engine.docker("inspect", "-f", "{{.Config.Labels.a}}", (await build(engine, "buildx", [context])).id),
  ).toBe("b");
});

davitTest.each([
  ["the frontend example.com/other", "# syntax=example.com/other\n", []],
  ["the frontend example.com/other", "FROM busybox", ["--build-arg=BUILDKIT_SYNTAX=example.com/other"]],
])("%s is refused by name (%#)", async (what, Dockerfile, flags) => {
  const { code, text } = await tryBuild(engine, "buildx", [...flags, contextOf({ Dockerfile })]);
  expect({ code, text }).toEqual({ code: 1, text: expect.stringContaining(what) });
  expect(text).toContain("docker buildx create");
});
