import { expect, test } from "vitest";
import { explainStartFailure } from "../../../core/containers/start-errors.ts";

test("newer crun's words for a command that is a folder give a shell's exit code", () => {
  const said = new Error("OCI runtime create failed: the path `/etc` is not a regular file: Operation not permitted");
  const { exitCode, error } = explainStartFailure(said, "/etc");
  expect([exitCode, error.message]).toEqual([126, expect.stringContaining('"/etc": is a directory')]);
});
