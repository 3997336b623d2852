import { expect, test } from "vitest";
import { conflict, firstFailureOf, messageOf } from "#core/lib/errors";

test("a failure is not hidden by clean-ups that fail after it", () => {
  const failure = conflict("the name is in use");
  const thrown = new SuppressedError(new Error("second"), new SuppressedError(new Error("first"), failure));
  expect(firstFailureOf(thrown)).toBe(failure);
  expect(messageOf(thrown)).toBe("the name is in use");
});
