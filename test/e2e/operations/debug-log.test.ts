import { expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine({ args: ["--debug"] });

const linesAbout = (id) =>
  engine
    .log()
    .split("\n")
    .filter((line) => line.includes(`"id":"${id}"`) && line.includes('"msg":"container '))
    .map((line) => JSON.parse(line));

davitTest("each step of a container's life leaves a line with its ID and duration, and no variable", async () => {
  const id = await engine.run(["sh", "-c", "exit 3"], {}, { Env: ["PASSWORD=correct-horse"] });
  await engine.docker("wait", id);
  await expect.poll(() => linesAbout(id).at(-1).msg).toBe("container task torn down");
  await engine.docker("rm", id);

  const timed = (msg, fields) => ({ level: "debug", msg, durationMs: expect.any(Number), ...fields });
  await expect
    .poll(() => linesAbout(id))
    .toMatchObject([
      timed("container created", { image: expect.stringMatching(/^sha256:/) }),
      timed("container task created"),
      timed("container started", { pid: expect.any(Number) }),
      timed("container exited", { exitCode: 3 }),
      timed("container task torn down"),
      timed("container removed"),
    ]);
  expect(engine.log()).not.toContain("correct-horse");
});
