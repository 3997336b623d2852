import { execFileSync } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { onTestFinished } from "vitest";
import { Tree } from "#core/lib/archive";

/** Runs a script in a folder and gives its output as bytes. */
export const sh = (cwd, script, input?) => execFileSync("bash", ["-ec", script], { cwd, input, maxBuffer: 1 << 28 });

/** A folder that `script` has filled, with a tree on it. Both go when the test ends. */
export async function treeOf(script = "", ids?) {
  const path = mkdtempSync(`${tmpdir()}/davit-tree-`);
  sh(path, script);
  const tree = await Tree.open(path, ids);
  onTestFinished(async () => {
    await tree[Symbol.asyncDispose]();
    execFileSync("rm", ["-rf", path]);
  });
  return { path, tree, run: (command, input?) => sh(path, command, input).toString("latin1").trim() };
}
