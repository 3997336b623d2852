import { mkdirSync, mkdtempDisposableSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, test } from "vitest";
import { parseDockerfile } from "#core/builder/dockerfile";
import { Tree } from "#core/lib/archive";
import { runToEnd } from "#core/lib/limits";
import { cacheImportsOf, namedContextsOf } from "../../../core/builder/buildkit/options.ts";
import { BuildArgs } from "../../../core/builder/engine/args.ts";
import { basePlatformOf, imagePlatformOf } from "../../../core/builder/engine/platforms.ts";
import { platformFieldsOf } from "../../../core/builder/engine/state.ts";
import { subfolderOf, wholeSource } from "../../../core/builder/sources/remote.ts";

test("a named context for the target's platform wins, and one for another is left out", () => {
  const options = {
    platform: "linux/aarch64",
    "context:base::linux/arm64": "local:own",
    "context:base": "local:any",
    "context:tools::linux/amd64": "local:foreign",
  };
  expect(Object.fromEntries(namedContextsOf(options))).toEqual({ base: "local:own" });
});

test("the option cache-from adds the caches that are not listed", () => {
  const cache = (ref) => ({ type: "registry", attributes: { ref } });
  expect(cacheImportsOf({ "cache-from": "a,b" }, [cache("b")])).toEqual([cache("b"), cache("a")]);
});

test("a folder of a context is found inside it", async () => {
  using scratch = mkdtempDisposableSync(`${tmpdir()}/context-`);
  const { path } = scratch;
  mkdirSync(`${path}/etc`);
  writeFileSync(`${path}/etc/file`, "inside");
  symlinkSync("/etc", `${path}/link`);
  await using tree = await Tree.open(path);
  const whole = wholeSource(async () => ({ path, tree }));
  const open = (folder) => subfolderOf(whole, folder, { open: (found) => ({ path: found }) }).open();
  expect(readFileSync(`${(await open("../link")).path}/file`, "utf8")).toBe("inside");
  await expect(open("etc/file")).rejects.toThrow("the context has no folder etc/file");
});

test("the system version in a platform reaches the arguments, the base and the image", () => {
  const dockerfile = runToEnd(parseDockerfile(Buffer.from("FROM --platform=$TARGETPLATFORM base")));
  const request = { dockerfile, args: new Map(), platform: "windows(10.0.1)/x86_64" };
  const [stage] = dockerfile.stages;
  const args = new BuildArgs(request, stage);
  expect(Object.fromEntries(args.globals)).toMatchObject({
    TARGETPLATFORM: "windows(10.0.1)/amd64",
    TARGETOS: "windows",
    TARGETOSVERSION: "10.0.1",
    BUILDOSVERSION: "",
  });
  const base = basePlatformOf(stage.from, request, args);
  const versionFor = (platform) => platformFieldsOf(imagePlatformOf({ platform }, base))["os.version"];
  const targets = ["", "windows/amd64", "windows(11)/amd64", "linux/amd64"];
  expect(targets.map(versionFor)).toEqual(["10.0.1", "10.0.1", "11", undefined]);
});
