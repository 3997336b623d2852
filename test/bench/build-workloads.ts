// Both engines build through buildx.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { lazy } from "#core/lib/concurrency";
import { PEERS, run, scratchFolder } from "../support/host.ts";
import { median, time } from "./timing.ts";

/** As package managers leave it: 20,000 files of 4 KB in 1,000 folders. */
function sourceTree() {
  const context = scratchFolder("tree");
  for (const folder of Array(1000).keys()) {
    mkdirSync(`${context}/modules/${folder}`, { recursive: true });
    for (const file of Array(20).keys()) {
      writeFileSync(`${context}/modules/${folder}/${file}.js`, randomBytes(500).toString("hex").repeat(4));
    }
  }
  writeFileSync(`${context}/main.js`, "first");
  writeFileSync(`${context}/Dockerfile`, "FROM busybox\nCOPY modules /app/modules\nCOPY main.js /app/\n");
  return context;
}

export function buildRows(engine) {
  async function timeBuild(context, check, expected) {
    const args = ["build", "-q", "-t", "built", context];
    const elapsed = await time(() => run(`${PEERS}/cli-plugins/docker-buildx`, args, { env: engine.env }));
    assert.equal(await engine.docker("run", "--rm", "built", "sh", "-c", check), expected);
    return elapsed;
  }
  const builtTree = lazy(async () => {
    const context = sourceTree();
    return { context, elapsed: await timeBuild(context, "find /app/modules -type f | wc -l", "20000") };
  });
  return {
    build() {
      const context = scratchFolder("build");
      const steps = Array.from({ length: 15 }, (_, step) => `RUN echo ${step} > /${step}\nENV STEP=${step}\n`);
      writeFileSync(`${context}/Dockerfile`, `FROM busybox\n${steps.join("")}`);
      return timeBuild(context, "cat /14", "14");
    },
    "build-tree": async () => (await builtTree()).elapsed,
    async rebuild() {
      const { context } = await builtTree();
      return median(3, (edit) => {
        writeFileSync(`${context}/main.js`, `edit ${edit}`);
        return timeBuild(context, "cat /app/main.js", `edit ${edit}`);
      });
    },
  };
}
