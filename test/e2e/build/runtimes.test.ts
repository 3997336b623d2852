// runc and crun run a step as a command of the daemon's, and any other runtime as a task of containerd.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { build, contextOf, tryBuild } from "../../support/builds.ts";
import { ENGINE, useEngine } from "../../support/engine.ts";
import { scratchFolder, tryRun, until } from "../../support/host.ts";
import { expectNothingLeaked, holdings } from "../../support/leaks.ts";

/** As NVIDIA's does, it acts on `create` alone. */
function wrapper() {
  const path = `${scratchFolder()}/wrapper`;
  writeFileSync(path, '#!/bin/sh\ncase " $* " in *" run "*) exit 9 ;; esac\nexec runc "$@"\n', { mode: 0o755 });
  return path;
}

const stepRuns = async () => (await tryRun("pgrep", ["-f", "^/bin/sh -c .*endless-step"])).code === 0;

describe.runIf(ENGINE === "davit").for(["runc", "crun", "wrapper"])("under %s", (runtime) => {
  const args = [`--add-runtime=wrapper=${wrapper()}`, `--default-runtime=${runtime}`];
  const engine = useEngine({ buildx: true, args });
  const failureOf = async (line) => {
    const { code, text } = await tryBuild(engine, "buildx", [contextOf({ Dockerfile: `FROM busybox\n${line}` })]);
    return code === 0 ? "built" : text;
  };

  test("a step of any user has an empty input and its secrets, and can open its output by name", async () => {
    const secret = randomBytes(16).toString("hex");
    const Dockerfile = `FROM busybox\nUSER 70
RUN --mount=type=secret,id=s,env=S cat /dev/stdin && echo out-\${#S} >/dev/stdout && echo err-$(id -u) >/dev/stderr`;
    const flags = ["--secret", "id=s,env=VALUE", contextOf({ Dockerfile })];
    const { text } = await build(engine, "buildx", flags, { env: { VALUE: secret } });
    expect(text).toContain(" out-32\n");
    expect(text).toContain(" err-70\n");
    const found = await tryRun("grep", ["-rlF", "-D", "skip", secret, engine.folder, engine.execRoot]);
    expect(found.stdout).toBe("");
  });

  test("a failure tells the exit code, or why the command could not start", async () => {
    expect(await failureOf("RUN exit 1")).toContain("did not complete successfully: exit code: 1");
    expect(await failureOf('RUN ["nonesuch"]')).toMatch(/OCI runtime create failed: .*nonesuch.*not found/);
  });

  test("the next daemon ends a step that a killed one left", async () => {
    const before = await holdings(engine);
    const context = contextOf({ Dockerfile: "FROM busybox\nRUN sleep 1000; : endless-step" });
    const exited = once(spawn("docker", ["build", context], { env: engine.env, stdio: "ignore" }), "exit");
    await until("the step", stepRuns);
    await engine.stop("SIGKILL");
    await exited;
    await engine.start();
    await expect.poll(stepRuns).toBe(false);
    await expect.poll(() => readdirSync(`${engine.execRoot}/build`)).toEqual([]);
    await expectNothingLeaked(engine, before);
  });
});
