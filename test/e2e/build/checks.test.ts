import { expect, test } from "vitest";
import { build, contextOf, tryBuild } from "../../support/builds.ts";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine({ buildx: true, pull: false });

davitTest("--check needs an image's configuration, and not its layers", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox\nCOPY --from=busybox /bin/sh /\nCOPY --from=NoImage /a /" });
  const { code, text } = await tryBuild(engine, "buildx", ["--check", context]);
  expect(code).toBe(1);
  expect(text).toMatch(/load metadata for busybox.*3 \| >>> COPY --from=NoImage/s);
  expect(text).not.toMatch(/downloading|extracting|pull complete/i);
  expect((await engine.api.get("/system/df?type=build-cache")).body.BuildCache ?? []).toEqual([]);
});

test("a build warns of a failed check, and under error=true runs no step", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox\nENV TOOLS=$MISSPELT/bin:$PATH\nRUN echo $((6 * 7))x" });
  const strict = await tryBuild(engine, "buildx", ["--build-arg=BUILDKIT_DOCKERFILE_CHECK=error=true", context]);
  expect(strict.code).toBe(1);
  expect(strict.text).toContain("lint violation found for rules: UndefinedVar");
  expect(strict.text).not.toContain("42x");
  const { text } = await build(engine, "buildx", [context]);
  expect(text).toMatch(/42x.*1 warning found.* - UndefinedVar: Usage of undefined variable '\$MISSPELT' \(line 2\)/s);
});

test("--check tells by its exit status, and builds nothing", async () => {
  const context = contextOf({ Dockerfile: "FROM busybox AS base\nRUN false", Faulty: "FROM busybox as base" });
  const clean = await tryBuild(engine, "buildx", ["--check", context]);
  expect([clean.code, clean.stdout]).toEqual([0, "Check complete, no warnings found.\n"]);
  const faulty = await tryBuild(engine, "buildx", ["--check", "-f", `${context}/Faulty`, context]);
  expect(faulty.code).toBe(1);
  expect(faulty.stdout).toMatch(/WARNING: FromAsCasing - .*from-as-casing.* 1 \| >>> FROM busybox as base/s);
});

test("--call prints an outline and the targets", async () => {
  const context = contextOf({
    Dockerfile: "# app is shipped\nFROM busybox AS app\n# VERSION to ship\nARG VERSION=1.2",
  });
  const call = async (name) => (await tryBuild(engine, "buildx", ["--call", name, context])).stdout;
  expect(await call("outline")).toMatch(/^VERSION +1\.2 +to ship$/m);
  expect(await call("targets")).toMatch(/^app \(default\) is shipped$/m);
  expect(await call("subrequests.describe")).toMatch(/^outline +1\.0\.0/m);
});
