import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";

/** Runs the lint step on a tree of one file. */
function lint(file, source) {
  const root = mkdtempSync(join(tmpdir(), "layers-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(dirname(join(root, file)), { recursive: true });
  writeFileSync(join(root, file), source);
  const script = `${import.meta.dirname}/../../../scripts/lint-imports.ts`;
  const { status, stderr } = spawnSync(process.execPath, [script, root], { encoding: "utf8" });
  return { status, stderr };
}

test.for([
  ["routes/a.get.ts", 'import { a } from "#core/daemon";', "points up"],
  ["core/http/a.ts", 'import a from "../../routes/a.get.ts";', "points up"],
  ["core/images/a.ts", 'import { a } from "#core/http";', "points up"],
  ["core/store/a.ts", 'import type { A } from "#core/api/common";', "points up"],
  ["core/linux/a.ts", 'export {\n  a,\n} from "#core/networks";', "points up"],
  ["core/lib/ids/a.ts", 'const a = await import("#core/linux/mount");', "points up"],
  ["core/containerd/a.ts", 'import "../containers/index.ts";', "points up"],
  ["core/daemon/a.ts", 'export * from "../../openapi/mux.ts";', "points up"],
  ["core/images/a.ts", 'import { a } from "../registry/session.ts";', "import it as #core/registry"],
  ["core/lib/ids/a.ts", 'import { a } from "../filters/time.ts";', "import it as #core/lib/filters"],
  ["core/images/a.ts", 'import { a } from "../../test/support/engine.ts";', "has no row"],
  ["core/unlisted/a.ts", "export const a = 1;", "has no row"],
  ["core/images/a.ts", 'import { Hono } from "hono";', "only in core/http"],
  ["core/images/a.ts", 'import { open } from "lmdb";', "only in core/store"],
  ["core/images/a.ts", 'import { A } from "#generated/proto/containerd/tasks_pb";', "only in core/containerd"],
  ["core/images/a.ts", 'import { constants, statSync } from "node:fs";', "touches files directly"],
  ["core/images/a.ts", 'import {\n  stat,\n} from "node:fs/promises";', "touches files directly"],
  ["core/images/a.ts", 'import * as fs from "fs";', "touches files directly"],
  ["routes/a.get.ts", 'const fs = await import("node:fs");', "touches files directly"],
  ["core/images/a.ts", 'spawnSync("true");', "touches files directly"],
])("%s may not have %s", ([file, source, reason]) => {
  const { status, stderr } = lint(file, source);
  expect(stderr).toContain(file);
  expect(stderr).toContain(reason);
  expect(status).toBe(1);
});

test("imports that point down, sideways or within a folder pass", () => {
  const source = ["#core/lib/errors", "#core/registry", "../views.ts", "node:fs"].map((from) => `import "${from}";\n`);
  expect(lint("core/images/layers/a.ts", source.join(""))).toEqual({ status: 0, stderr: "" });
});
