import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Tree } from "#core/lib/archive";
import { cacheImportsOf, namedContextsOf } from "../../../core/builder/buildkit/options.ts";
import { subfolderOf, wholeSource } from "../../../core/builder/sources/remote.ts";
import { contextOf } from "../../support/builds.ts";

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
  const path = contextOf({ "etc/file": "inside" }, "ln -s /etc link");
  await using tree = await Tree.open(path);
  const whole = wholeSource(async () => ({ path, tree }));
  const open = (folder) => subfolderOf(whole, folder, { open: (found) => ({ path: found }) }).open();
  expect(readFileSync(`${(await open("../link")).path}/file`, "utf8")).toBe("inside");
  await expect(open("etc/file")).rejects.toThrow("the context has no folder etc/file");
});
