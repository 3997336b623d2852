import { defineConfig } from "vitest/config";
import { testhostPool } from "./test/support/testhost-pool.ts";

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      {
        test: {
          name: "unit",
          // On demand the fuzz tests run for far longer, and the others not at all.
          include: [`test/unit/**/*${process.env.HEAVY ? "fuzz" : ""}.test.ts`],
          isolate: false,
          testTimeout: process.env.HEAVY ? 1_800_000 : 60_000,
          expect: { poll: { timeout: 60_000 } },
        },
      },
      {
        test: {
          name: "e2e",
          // Checks that take minutes or gigabytes run on demand.
          include: [
            `test/${process.env.HEAVY ? "heavy" : "e2e"}/**/*.test.ts`,
            // What needs the kernel of one guest runs only there.
            ...(process.env.GUEST ? [`test/guest/${process.env.GUEST}/*.test.ts`] : []),
          ],
          pool: testhostPool,
          // Limits on hangs, far above what any test needs: speed is held by the benchmarks.
          testTimeout: 120_000,
          hookTimeout: 180_000,
          expect: { poll: { timeout: 60_000, interval: 50 } },
        },
      },
    ],
  },
});
