import * as fc from "fast-check";
import { expect, test } from "vitest";
import { chooseForPruning, fieldTest, totalSize } from "../../../core/builder/cache/pruning.ts";

const record = (ID, day, rest = {}) => ({
  ID,
  Type: "regular",
  Description: `RUN ${ID}`,
  Size: 10,
  InUse: false,
  Shared: false,
  LastUsedAt: new Date(day * 86_400_000).toISOString(),
  ...rest,
});
const records = [
  record("parent", 1),
  record("child", 3, { Parents: ["parent"] }),
  record("lone", 2),
  record("shared", 0, { Shared: true }),
];

test.each([
  [{}, ["lone", "child", "parent"]],
  [{ all: true }, ["shared", "lone", "child", "parent"]],
  [{ unusedSince: 2 * 86_400_000 }, ["lone"]],
  [{ reservedSpace: 10 }, ["lone", "child"]],
  [{ maxUsedSpace: 25 }, ["lone"]],
  [{ maxUsedSpace: 5, reservedSpace: 20 }, ["lone"]],
  [{ minFreeSpace: 115 }, ["lone", "child"]],
  [{ minFreeSpace: 50 }, []],
  [{ matches: fieldTest("description", "~=", "par|lone") }, ["lone"]],
])("request %#", (request, ids) => {
  expect(chooseForPruning(records, { all: false, ...request }, 100).map(({ ID }) => ID)).toEqual(ids);
});

test("what stays is in use, below something that stays, or within the limit", async () => {
  const seeds = fc.array(fc.record({ day: fc.nat(9), parent: fc.nat(20), InUse: fc.nat(5).map((n) => n === 0) }));
  const property = fc.property(seeds, fc.integer({ min: 1, max: 60 }), (list, maxUsedSpace) => {
    const all = list.map(({ day, parent, InUse }, id) =>
      record(`${id}`, day, { InUse, Parents: parent < id ? [`${parent}`] : [] }),
    );
    const chosen = chooseForPruning(all, { all: true, maxUsedSpace }, 0);
    const kept = all.filter((each) => !chosen.includes(each));
    const needed = ({ ID, InUse }) => InUse || kept.some(({ Parents }) => Parents.includes(ID));
    expect(chosen.filter(needed)).toEqual([]);
    expect(chosen.length + kept.length).toBe(all.length);
    expect(totalSize(kept) <= maxUsedSpace || kept.every(needed)).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});
