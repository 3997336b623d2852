import { expect, test } from "vitest";
import { errorReporter } from "../../../core/logs/error-reporter.ts";

test("a failure that repeats is reported once, and does not hide one of another kind", () => {
  const lines = [];
  const report = errorReporter({ error: (line) => lines.push(line) });
  for (const message of ["will try again: refused", "will try again: reset", "lost output: reset"]) report(message);
  expect(lines).toEqual(["will try again: refused", "lost output: reset"]);
});
