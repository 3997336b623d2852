import { beforeAll, expect, test } from "vitest";
import { contextOf, describeFiles, PUBLISH_REPOSITORY, readImage, serveFolder, tryBuild } from "../support/builds.ts";
import { Engine } from "../support/engine.ts";
import { DOCKERFILES, FILES, SCRIPT } from "./dockerfiles.ts";

const outcomes = { dockerd: new Map(), davit: new Map() };

beforeAll(async () => {
  const context = contextOf(FILES, SCRIPT);
  using web = await serveFolder(context);
  using repository = await serveFolder(contextOf({ top: "top\n", "sub/inner": "inner\n" }, PUBLISH_REPOSITORY));
  // One after the other, since both would manage the host's firewall.
  for (const [kind, results] of Object.entries(outcomes)) {
    const engine = await new Engine({ kind, buildx: true }).start();
    await engine.docker("pull", "busybox");
    for (const [name, [text, ...flags]] of Object.entries(DOCKERFILES)) {
      const input = text.replaceAll("$WEB", web.url).replaceAll("$REPO", repository.url);
      const built = await tryBuild(engine, "buildx", ["-t", "case", "-f", "-", ...flags, "."], { input, cwd: context });
      if (built.code !== 0) {
        results.set(name, { failure: built.text.match(/^ERROR.*/m)?.[0] ?? built.text });
        continue;
      }
      const { document, files } = await readImage(engine, "case");
      // BuildKit's RUN leaves these empty mount points in an image that lacked them.
      for (const path of ["/dev", "/proc", "/sys"]) files.delete(path);
      const { config, author, architecture, os, rootfs } = document;
      results.set(name, {
        config,
        author,
        architecture,
        os,
        layers: rootfs.diff_ids?.length ?? 0,
        files: describeFiles(files),
      });
    }
    await engine.stop();
    expect(engine.defects()).toEqual([]);
  }
}, 900_000);

test.each(Object.keys(DOCKERFILES))("%s", (name) => {
  expect(outcomes.davit.get(name)).toEqual(outcomes.dockerd.get(name));
  expect(outcomes.davit.get(name).failure).toBeUndefined();
});
