import { readdirSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { build, contextOf } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { serve } from "../../support/servers.ts";

const engine = useEngine({ buildx: true });
const LONG_AGO = "touch -d '2024-01-01 10:00:00.5'";
const keptContexts = async () =>
  (await engine.api.get("/system/df")).body.BuildCache.filter(({ Type }) => Type === "source.local");
const buildAndRun = async (context, ...command) => {
  const { id, text } = await build(engine, "buildx", [context]);
  return { output: await engine.docker("run", "--rm", "--network=none", id, ...command), text };
};

test("files that are edited during a build do not reach its later steps", async () => {
  const context = contextOf({ first: "old\n", "dir/second": "old\n", third: "old\n" });
  const server = await serve((_, response) => {
    for (const name of ["first", "dir/second", "third"]) writeFileSync(`${context}/${name}`, "new\n");
    response.end();
  });
  writeFileSync(
    `${context}/Dockerfile`,
    `FROM busybox AS base
ENV FOLDER=dir
ONBUILD COPY third /
COPY first /
RUN wget -qO- http://${server.host}/
FROM base
RUN --mount=source=$FOLDER,target=/mounted cp /mounted/second /`,
  );
  const { id } = await build(engine, "buildx", ["--network=host", context]);
  server.close();
  expect(await engine.docker("run", "--rm", id, "cat", "/first", "/second", "/third")).toBe("old\nold\nold");
});

davitTest("the copy of a context holds what is read, follows edits, outlasts a restart, and is pruned", async () => {
  await engine.docker("builder", "prune", "-af");
  const context = contextOf(
    { Dockerfile: "FROM busybox\nCOPY app /app", "app/small": "one", "app/gone": "" },
    `head -c 3000000 /dev/zero | tee unread >app/large; ln app/small app/linked; ${LONG_AGO} app/*`,
  );
  expect((await buildAndRun(context, "cat", "/app/linked")).output).toBe("one");
  expect((await keptContexts()).map(({ Size }) => Size)).toEqual([3_000_003]);
  await engine.stop();
  await engine.start();

  contextOf({}, `cd ${context}; printf two >app/small; rm app/gone`);
  const { output, text } = await buildAndRun(context, "sh", "-c", "cd /app; echo *; cat linked; stat -c %h small");
  expect(output).toBe("large linked small\ntwo2");
  expect(text).not.toMatch(/transferring context: [\d.]+MB/);

  await expect.poll(async () => (await keptContexts()).map(({ InUse }) => InUse)).toEqual([false]);
  await engine.docker("builder", "prune", "-f", "--filter", "type=source.local");
  expect(readdirSync(`${engine.dataRoot}/build/contexts`)).toEqual([]);
});

davitTest("folders of one name whose files have the same sizes and set times are kept apart", async () => {
  for (const text of ["one", "two"]) {
    const files = { "app/Dockerfile": "FROM busybox\nCOPY file /", "app/file": text };
    const parent = contextOf(files, "touch -d @1 app/*");
    expect((await buildAndRun(`${parent}/app`, "cat", "/file")).output).toBe(text);
  }
});

test("builds of one context at the same time each see their own files", async () => {
  const names = ["a", "b", "c", "d", "e", "f"];
  const Dockerfile = "FROM scratch\nARG NAME\nCOPY $NAME /file";
  const context = contextOf({ Dockerfile, ...Object.fromEntries(names.map((name) => [name, name])) });
  const outputOf = async (name) => {
    const args = ["build", "-q", "--build-arg", `NAME=${name}`, "-o", "-", context];
    return (await engine.tryDocker(args)).stdout.replaceAll("\0", "").at(-1);
  };
  expect(await Promise.all(names.map(outputOf))).toEqual(names);
});
