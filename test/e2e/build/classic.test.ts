import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { text as textOf } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { messagesOf } from "../../support/api-client.ts";
import { build, contextOf, describeFiles, PUBLISH_REPOSITORY, readImage, serveFolder } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { serve } from "../../support/servers.ts";

const engine = useEngine({ env: { GIT_HTTP_LOW_SPEED_TIME: "3" } });

const tarOf = (folder, ...flags) => execFileSync("tar", ["-C", folder, ...flags, "-c", "."], { maxBuffer: 1 << 24 });
const post = (query, body = Buffer.alloc(0)) =>
  engine.api.post(`/build?${query}`, body, { "content-type": "application/x-tar" });
const idOf = (reply) => messagesOf(reply).findLast(({ aux }) => aux?.ID)?.aux.ID ?? expect.fail(reply.text);
const read = async (image, path) => `${(await readImage(engine, image)).files.get(path)?.content}`;

test("DOCKER_BUILDKIT=0 docker build gives an image that runs", async () => {
  const context = contextOf({
    Dockerfile: `FROM busybox AS tools
RUN echo made > /tool
FROM busybox
ARG WHO=nobody
ENV GREETING="hello $WHO"
WORKDIR /app
COPY --from=tools /tool ./
COPY . .
CMD echo $GREETING; cat tool; find -type f | sort`,
    ".dockerignore": "Dockerfile\n.dockerignore\n*.log\n",
    "naïve.txt": "",
    "debug.log": "",
  });
  const { text } = await build(engine, "classic", ["-t", "app", "--build-arg", "WHO=you", "--label", "a=b", context]);
  expect(text).toMatch(/Step 1\/\d+ : FROM busybox AS tools\n.*Step 2\/\d+ : RUN echo.*Step 3\/\d+ : FROM busybox/s);
  expect(await engine.docker("run", "--rm", "app")).toBe("hello you\nmade\n./naïve.txt\n./tool");
  expect(await engine.docker("inspect", "-f", "{{.Config.Labels.a}}", "app")).toBe("b");
});

test("each chunk is one message, and the last ones name the image", async () => {
  const body = tarOf(contextOf({ Dockerfile: "FROM busybox\nLABEL a=1" }), "-b1");
  const socket = connect(engine.socket);
  socket.write(
    `POST /build?t=one&t=two:2 HTTP/1.1\r\nHost: e\r\nConnection: close\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  socket.write(body);
  const chunks = (await textOf(socket)).split(/\r\n[0-9a-f]+\r\n/).slice(1, -1);
  const messages = chunks.map((chunk) => JSON.parse(chunk));
  const { Id } = (await engine.api.get("/images/two:2/json")).body;
  expect(messages.slice(-4)).toEqual([
    { aux: { ID: Id } },
    { stream: `Successfully built ${Id.slice(7, 19)}\n` },
    { stream: "Successfully tagged one:latest\n" },
    { stream: "Successfully tagged two:2\n" },
  ]);
  expect(messagesOf(await post("q=1", body))).toEqual([{ stream: `${Id}\n` }]);
});

test.each(["", "q=1"])("a failed step shows its output and its exit code (%s)", async (query) => {
  const body = tarOf(contextOf({ Dockerfile: "FROM busybox\nRUN echo why >&2; exit 3" }));
  const messages = messagesOf(await post(`t=failed&${query}`, body));
  expect(messages).toContainEqual({ stream: "\x1b[91mwhy\n\x1b[0m" });
  const message = "The command '/bin/sh -c echo why >&2; exit 3' returned a non-zero code: 3";
  expect(messages.at(-1)).toEqual({ error: message, errorDetail: { code: 3, message } });
  expect((await engine.api.get("/images/failed/json")).status).toBe(404);
});

describe("contexts", () => {
  const files = {
    Dockerfile: "FROM scratch\nCOPY a /a",
    a: "top",
    "sub/Dockerfile": "FROM scratch\nCOPY a /a",
    "sub/a": "sub",
  };

  test.each(["--gzip", "--bzip2", "--xz"])("compressed with %s", async (flag) => {
    expect(await read(idOf(await post("", tarOf(contextOf(files), flag))), "/a")).toBe("top");
  });

  test("from a URL: an archive, a lone Dockerfile, a repository", async () => {
    using web = await serveFolder(
      contextOf(
        { ...files, lone: "FROM busybox\nLABEL from=url" },
        `${PUBLISH_REPOSITORY}; tar -czf all.tgz Dockerfile a`,
      ),
    );
    const remote = async (path) => idOf(await post(`remote=${encodeURIComponent(web.url + path)}`));
    expect(await read(await remote("/all.tgz"), "/a")).toBe("top");
    expect(await engine.docker("inspect", "-f", "{{.Config.Labels.from}}", await remote("/lone"))).toBe("url");
    expect(await read(await remote("/repo.git#v1:sub"), "/a")).toBe("sub");
    expect((await post(`remote=${web.url}/missing`)).text).toContain("404");
  });

  davitTest("from a git server that falls silent fail once, with the reason", async () => {
    const asked = [];
    const { host } = await serve(({ url }) => asked.push(url));
    const { body } = await post(`remote=http://${host}/repo.git`);
    expect([body.message, asked.length]).toEqual([expect.stringContaining("too slow"), 1]);
  });

  davitTest("cannot reach outside themselves", async () => {
    const outside = contextOf({ secret: "of the host" });
    const context = contextOf(
      { Dockerfile: "FROM scratch\nCOPY link/secret /a" },
      `ln -s ${outside} link; ln -s ${outside}/secret Other`,
    );
    expect((await post("", tarOf(context))).text).toContain('\\"/link/secret\\": not found');
    expect((await post("dockerfile=Other", tarOf(context))).body.message).toContain(
      "Cannot locate specified Dockerfile",
    );
    expect((await post("dockerfile=../x", tarOf(context))).body.message).toContain("outside the build context");
    const climbing = await post("", tarOf(context, "--transform=s,^./Dockerfile,../Dockerfile,", "-P"));
    expect(climbing).toMatchObject({ status: 400, body: { message: expect.stringContaining("outside") } });

    const target = scratchFolder();
    const writing = contextOf(
      { Dockerfile: "FROM scratch\nCOPY links /\nCOPY a /out/", a: "a" },
      `mkdir links; ln -s ${target} links/out`,
    );
    expect(await read(idOf(await post("", tarOf(writing))), `${target}/a`)).toBe("a");
    expect(existsSync(`${target}/a`)).toBe(false);

    using web = await serveFolder(contextOf({ a: "" }, `ln -s ${context} away; ${PUBLISH_REPOSITORY}`));
    const away = await post(`remote=${encodeURIComponent(`${web.url}/repo.git#main:away`)}`);
    expect(away.body.message).toBe("the repository has no folder away");
  });
});

davitTest.each([
  ["", "FROM busybox\n\nRUNN x", 400, "line 3: unknown instruction: RUNN"],
  ["", "", 400, "the Dockerfile cannot be empty"],
  ["", "# syntax=example.com/other\n", 501, "docker buildx create"],
  ["", `FROM busybox\n#${"x".repeat(1 << 20)}`, 413, "larger than the limit"],
  ["platform=linux/s390x", "FROM busybox", 200, "does not match the specified platform (linux/s390x)"],
  ["t=UPPER", "FROM busybox", 400, "must be lowercase"],
  ["target=none", "FROM busybox", 400, 'target stage \\"none\\" could not be found'],
  ["target=bulid", "FROM busybox AS build", 400, "could not be found (did you mean build?)"],
  ["", "FROM busybox\nRUN --mont=a b", 400, "unknown flag: --mont (did you mean mount?)"],
  ["", "FROM busybox\nRUN --mount=typ=tmpfs b", 400, "(did you mean type?)"],
  ["", "FROM busybox\nRUN --mount=type=tmp b", 400, "(did you mean tmpfs?)"],
  ["buildargs=[", "FROM busybox", 400, "invalid JSON"],
  ["", "FROM busybox\nENV a=${b", 200, "missing '}' (Dockerfile line 2)"],
  ["", "FROM nowhere", 200, "nowhere"],
  [
    "",
    "FROM busybox\nCOPY --from=later a b\nFROM busybox AS later\nFROM busybox\nCOPY --from=0 a b",
    200,
    "defined before",
  ],
  ["", "FROM busybox\nCOPY --chown=ghost Dockerfile /", 200, "unable to find user ghost"],
  ["", "FROM scratch\nRUN missing", 200, "/bin/sh"],
  ["networkmode=nowhere", "FROM busybox\nRUN true", 200, "network nowhere not found"],
  ["", "FROM busybox\nRUN --network=host true", 200, "network.host is not allowed"],
  ["", "FROM busybox\nRUN --mount=type=secret,id=a,required true", 200, "secret a: not found"],
])("bad input %# names its cause", async (query, Dockerfile, status, cause) => {
  const reply = await post(query, tarOf(contextOf({ Dockerfile })));
  expect({ status: reply.status, last: reply.text.trim().split("\n").at(-1) }).toEqual({
    status,
    last: expect.stringContaining(cause),
  });
  if (status === 200) expect(messagesOf(reply).at(-1).error).toBeDefined();
});

davitTest("a body that is not an archive is refused", async () => {
  expect(await post("", Buffer.from("FROM busybox\n".repeat(100)))).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining("cannot read the build context") },
  });
});

davitTest("a file as Windows saves it builds the same image", async () => {
  const clean = "FROM busybox\nENV a=1 \\\n  b=2\nRUN <<END\necho $a$b > /é\nEND\nCOPY . /c\n";
  const untidy = `\uFEFF${clean.replace("ENV ", "env\t").replace("\\\n", "\\  \n# why\n\n").replaceAll("\n", "\r\n")}`;
  const ignore = "Dockerfile\n.dockerignore\n";
  const first = await build(engine, "classic", [contextOf({ Dockerfile: clean, ".dockerignore": ignore, a: "" })]);
  const saved = { Dockerfile: untidy, ".dockerignore": `\uFEFF${ignore.replaceAll("\n", "\r\n")}`, a: "" };
  expect((await build(engine, "classic", [contextOf(saved)])).id).toBe(first.id);
  expect(await read(first.id, "/é")).toBe("12\n");
});

davitTest("stages run together, and are shown in order", async () => {
  // Each of the two ends only once the other has begun.
  const meet = (own, other) =>
    `RUN --mount=type=cache,target=/m touch /m/${own}; until [ -e /m/${other} ]; do sleep 0.02; done; echo from ${own} | tee /${own}`;
  const Dockerfile = `FROM busybox AS a\n${meet("a", "b")}\nFROM busybox AS b\n${meet("b", "a")}
FROM scratch AS both\nCOPY --from=b /b /\nCOPY --from=a /a /\nFROM nowhere`;
  const { id, text } = await build(engine, "classic", ["--target", "both", contextOf({ Dockerfile })]);
  expect([...(await readImage(engine, id)).files.keys()]).toEqual(["/b", "/a"]);
  expect(text).toMatch(/\nfrom a\n.*FROM busybox AS b.*\nfrom b\n/s);
});

test("RUN gets the build's limits, hosts and network", async () => {
  const Dockerfile =
    "FROM busybox\nRUN ulimit -n; df /dev/shm; grep extra /etc/hosts; cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; ls /sys/class/net | xargs echo links";
  const flags = [
    "--ulimit=nofile=321",
    "--shm-size=7m",
    "--add-host=extra:127.0.0.9",
    "--memory=64m",
    "--network=none",
  ];
  const { text } = await build(engine, "classic", [...flags, contextOf({ Dockerfile })]);
  for (const expected of ["321\n", " 7168 ", "127.0.0.9\textra", "67108864\n"]) expect(text).toContain(expected);
  expect(text).not.toMatch(/links .*eth0/);
});

davitTest("squash gives the same files in one added layer", async () => {
  const Dockerfile =
    "FROM busybox\nRUN mkdir /d && touch /d/gone /kept && rm /bin/vi\nRUN rm -r /d /home /var && mkdir /var && ln -s etc /home";
  const body = tarOf(contextOf({ Dockerfile }));
  const [layered, squashed] = [
    await readImage(engine, idOf(await post("", body))),
    await readImage(engine, idOf(await post("squash=1", body))),
  ];
  expect([layered.layers.length, squashed.layers.length]).toEqual([3, 2]);
  expect(describeFiles(squashed.files)).toEqual(describeFiles(layered.files));
});

davitTest("COPY --parents and --exclude", async () => {
  const Dockerfile =
    "FROM scratch\nCOPY --parents **/*.txt /all/\nCOPY --parents x/./y /pivot/\nCOPY --exclude=a.* ?.txt /some/";
  const context = contextOf({ Dockerfile, "a.txt": "", "b.txt": "", "x/y/c.txt": "", "x/d.md": "" });
  const { files } = await readImage(engine, idOf(await post("", tarOf(context))));
  expect(
    [...files]
      .filter(([, { type }]) => type === "file")
      .map(([path]) => path)
      .sort(),
  ).toEqual(["/all/a.txt", "/all/b.txt", "/all/x/y/c.txt", "/pivot/y/c.txt", "/some/b.txt"]);
});

test("version 2 reports in BuildKit's messages", async () => {
  const messages = messagesOf(
    await post("version=2", tarOf(contextOf({ Dockerfile: "FROM busybox\nRUN echo $((6 * 7))x" }))),
  );
  const traces = messages.filter(({ id }) => id === "moby.buildkit.trace").map(({ aux }) => Buffer.from(aux, "base64"));
  expect(`${Buffer.concat(traces)}`).toContain("42x\n");
  const { aux } = messages.find(({ id }) => id === "moby.image.id");
  expect((await engine.api.get(`/images/${aux.ID}/json`)).status).toBe(200);
});
