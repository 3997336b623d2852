import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { contextOf, PUBLISH_REPOSITORY, serveFolder } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";
import { serve } from "../../support/servers.ts";

const engine = useEngine({ buildx: true, pull: false });

/** Builds into a folder, and gives a function that reads its files. */
async function outputOf(...args) {
  const output = scratchFolder("output");
  await engine.docker("build", "-q", "-o", output, ...args);
  return (path) => readFileSync(`${output}/${path}`, "utf8");
}
const adding = (source) => contextOf({ Dockerfile: `FROM scratch\nADD ${source} /` });

test("a URL is downloaded again only when its ETag has changed, and never with a checksum", async () => {
  let [content, downloads] = ["one", 0];
  const server = await serve(({ method, headers }, response) => {
    const etag = `"${content}"`;
    if (headers["if-none-match"] === etag) return response.writeHead(304, { etag }).end();
    if (method === "GET") downloads++;
    response.writeHead(200, { etag }).end(content);
  });
  const url = `http://${server.host}/file`;
  const fetched = async (source) => [(await outputOf(adding(source)))("file"), downloads];
  expect([await fetched(url), await fetched(url)]).toEqual([
    ["one", 1],
    ["one", 1],
  ]);
  content = "two";
  expect(await fetched(url)).toEqual(["two", 2]);

  const pinned = `--checksum=sha256:${createHash("sha256").update("two").digest("hex")}`;
  await fetched(`${pinned} ${url}`);
  server.close();
  expect((await fetched(`${pinned} --chmod=644 ${url}`))[0]).toBe("two");
});

davitTest("a commit is fetched once, and a branch that moves is followed", async () => {
  const folder = contextOf({ "sub/file": "one" }, PUBLISH_REPOSITORY);
  using server = await serveFolder(folder);
  const url = `${server.url}/repo.git`;
  const checkouts = async () =>
    (await engine.api.get("/system/df")).body.BuildCache.filter(({ Type }) => Type === "source.git.checkout").length;
  const first = await run("git", ["-C", folder, "rev-parse", "HEAD"]);
  expect((await outputOf(adding(`${url}#main`)))("sub/file")).toBe("one");
  expect((await outputOf(adding(`${url}?tag=v1&subdir=sub&checksum=${first.slice(0, 8)}`)))("file")).toBe("one");
  expect(await checkouts()).toBe(1);

  contextOf({}, `cd ${folder}; rm -rf .git repo.git; printf two >sub/file; ${PUBLISH_REPOSITORY}`);
  expect((await outputOf(adding(`${url}#main:sub`)))("file")).toBe("two");
  // The server no longer has this one.
  expect((await outputOf(adding(`${url}#${first}:sub`)))("file")).toBe("one");
  expect((await outputOf(adding(`${url}?subdir=sub&checksum=${first}`)))("file")).toBe("one");
  await expect(outputOf(adding(`${url}?checksum=${"0".repeat(40)}`))).rejects.toThrow("expected checksum to match");
  await expect(outputOf(adding(`--checksum=sha1:${first} ${url}`))).rejects.toThrow("invalid checksum");
  expect(await checkouts()).toBe(2);
});

test("a repository can use SHA-256, and a branch that it lacks is named", async () => {
  using server = await serveFolder(contextOf({ file: "one" }, `export GIT_DEFAULT_HASH=sha256; ${PUBLISH_REPOSITORY}`));
  const url = `${server.url}/repo.git`;
  expect((await outputOf(adding(`${url}#main`)))("file")).toBe("one");
  await expect(outputOf(adding(`${url}#none`))).rejects.toThrow("repository does not contain ref none");
});

davitTest("git over ssh is offered the client's agent", async () => {
  const folder = contextOf({ file: "private" }, `${PUBLISH_REPOSITORY}; openssl genrsa -out key 2048 2>/dev/null`);
  // Stands in for ssh and its server. An agent's list of keys has the type 12, and then their number.
  const askAgent = `const agent = require("net").connect(process.env.SSH_AUTH_SOCK).on("error", () => process.exit(1));
    agent.write(Buffer.of(0, 0, 0, 1, 11));
    let reply = Buffer.alloc(0);
    agent.on("data", (data) => (reply = Buffer.concat([reply, data])).length > 8 && process.exit(Number(reply[8] !== 1)));`;
  const script = `${process.execPath} -e '${askAgent}' </dev/null 2>&- || { echo no key >&2; exit 255; }; exec sh -c "\${@: -1}"`;
  writeFileSync(`${engine.folder}/bin/ssh`, `#!/bin/bash\n${script}\n`, { mode: 0o755 });
  const context = adding(`git@127.0.0.1:${folder}/repo.git`);
  await expect(outputOf(context)).rejects.toThrow("no key");
  expect((await outputOf("--ssh", `default=${folder}/key`, context))("file")).toBe("private");
});

test("a Dockerfile may be a URL", async () => {
  using server = await serveFolder(contextOf({ "App.Dockerfile": `FROM scratch\n#${"x".repeat(5000)}\nCOPY file /` }));
  const read = await outputOf("-f", `${server.url}/App.Dockerfile`, contextOf({ file: "local" }));
  expect(read("file")).toBe("local");
});

test("bake builds from a repository, also with folders of it as contexts", async () => {
  const output = scratchFolder("output");
  const definition = {
    group: { default: { targets: ["app"] } },
    target: { app: { context: "app", contexts: { other: "other" } } },
  };
  const files = {
    "docker-bake.json": JSON.stringify(definition),
    "app/Dockerfile": "FROM scratch\nCOPY own /\nCOPY --from=other /other/shared /",
    "app/own": "own",
    "other/shared": "shared",
  };
  using server = await serveFolder(contextOf(files, PUBLISH_REPOSITORY));
  const flags = ["--progress=quiet", `--allow=fs.write=${output}`, `--set=app.output=${output}`];
  await engine.docker("buildx", "bake", ...flags, `${server.url}/repo.git`);
  expect(["own", "shared"].map((file) => readFileSync(`${output}/${file}`, "utf8"))).toEqual(["own", "shared"]);
});
