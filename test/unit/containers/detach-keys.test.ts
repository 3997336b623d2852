import * as fc from "fast-check";
import { expect, test } from "vitest";
import { DetachKeyScanner, parseDetachKeys } from "../../../core/containers/attach/detach-keys.ts";

test("key names become their codes", () => {
  expect([...parseDetachKeys("ctrl-a,ctrl-@,ctrl-_,x,DEL")]).toEqual([1, 0, 31, 120, 127]);
  expect(() => parseDetachKeys("ctrl-1")).toThrow("Invalid detach keys (ctrl-1)");
});

test("however input is cut, exactly what precedes the sequence is passed on", async () => {
  const property = fc.property(
    fc.array(fc.string({ unit: fc.constantFrom("a", "b", "c"), maxLength: 4 })),
    (chunks) => {
      const watch = new DetachKeyScanner(Buffer.from("aab"));
      let passed = "";
      const detached = chunks.some((chunk) => {
        const { bytes, detached } = watch.take(Buffer.from(chunk));
        passed += bytes;
        return detached;
      });
      const typed = chunks.join("");
      expect([detached, detached ? passed : passed + watch.rest()]).toEqual([
        typed.includes("aab"),
        typed.split("aab")[0],
      ]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 500 });
});
