import { expect } from "vitest";
import { build, contextOf, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { until } from "../../support/host.ts";

const engine = useEngine({ buildx: true, args: ["--debug"] });

/** The log lines of the last build that `work` starts, once it has finished. */
async function linesOf(work) {
  const start = engine.log().length;
  await work();
  return until("the build's last line", () => {
    const lines = engine
      .log()
      .slice(start)
      .split("\n")
      .filter((line) => line.includes('"msg":"build '))
      .map((line) => JSON.parse(line));
    const { id } = lines.findLast(({ msg }) => msg === "build started");
    const own = lines.filter((line) => line.id === id);
    return own.at(-1).msg === "build finished" && own;
  });
}

const timed = { durationMs: expect.any(Number) };

davitTest.each(["classic", "buildx"])("a %s build logs its steps, and none of its arguments", async (builder) => {
  const context = contextOf({ Dockerfile: `FROM busybox\nARG TOKEN\nRUN echo ${builder} $TOKEN > /file` });
  let image;
  const run = async () => {
    image = (await build(engine, builder, ["--build-arg=TOKEN=hunter2", context])).id;
  };
  for (const cached of [false, true]) {
    expect(await linesOf(run)).toMatchObject([
      { msg: "build started", id: expect.stringMatching(/^[0-9a-f]{64}$/) },
      { msg: "build step finished", stage: 0, line: 1, instruction: "FROM", ...timed },
      { msg: "build step finished", line: 2, instruction: "ARG", ...timed },
      { msg: "build step finished", line: 3, instruction: "RUN", cached, ...timed },
      { msg: "build exported", image, ...timed },
      { msg: "build finished", ...timed },
    ]);
  }
  expect(engine.log()).not.toContain("hunter2");
});

davitTest("a failed build logs the step, and exports nothing", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox\nARG TOKEN\nCOPY $TOKEN /" });
  const lines = await linesOf(() => tryBuild(engine, "classic", ["--build-arg=TOKEN=hunter2", context]));
  expect(lines.slice(-2)).toMatchObject([
    { msg: "build step failed", line: 3, instruction: "COPY", ...timed },
    { msg: "build finished" },
  ]);
  expect(engine.log()).not.toContain("hunter2");
});
