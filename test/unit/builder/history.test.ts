import { mkdtempSync, readdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { create } from "@bufbuild/protobuf";
import { expect, onTestFinished, test } from "vitest";
import { RecordChange, SolveRequestSchema } from "#generated/proto/buildkit/control_pb";
import { BuildHistory } from "../../../core/builder/history/build-history.ts";
import { recordMatcher } from "../../../core/builder/history/filters.ts";

function setUp() {
  const folder = mkdtempSync(`${tmpdir()}/history-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const warnings = [];
  const open = (path = folder) => new BuildHistory(path, { warn: (text) => warnings.push(text) });
  return { folder, warnings, open };
}

async function record(history, ref, { options = {}, secrets = [], output = [], error } = {}) {
  const job = { materials: new Map(), secrets: new Map(secrets.map((value, id) => [`${id}`, Buffer.from(value)])) };
  const { log, end } = history.start(create(SolveRequestSchema, { ref, options }), job);
  log.add({ vertexes: [{ digest: "d", name: "step" }] });
  for (const text of output) log.add({ outputs: [{ vertex: "d", stream: 1n, data: Buffer.from(text) }] });
  end(error ? { error } : { results: {} });
  await history.flush();
}

const recordsOf = async (history) => (await Array.fromAsync(history.ended())).map(({ record }) => record);
const outputOf = async (history, ref) =>
  `${Buffer.concat([...(await history.logOf(ref))].flatMap(({ outputs }) => outputs.map(({ data }) => data)))}`;

test("at most 100 records are kept, and none that is 30 days old", async () => {
  const { folder, open } = setUp();
  const day = 24 * 60 * 60 * 1000;
  writeFileSync(`${folder}/${Date.now() - 31 * day}-old.log`, "");
  await record(open(), "first");
  expect(readdirSync(folder)).toHaveLength(2);
  for (let index = 0; index < 120; index++) writeFileSync(`${folder}/${Date.now() - day}-${index}.record`, "");
  await record(open(), "../second");
  expect(readdirSync(folder).filter((name) => name.endsWith(".record"))).toHaveLength(100);
  expect((await recordsOf(open())).map(({ ref }) => ref).sort()).toEqual(["../second", "first"]);
});

test("of much output the end is kept", async () => {
  const { folder, open } = setUp();
  await record(open(), "a", { output: ["first", ...Array(100).fill("x".repeat(60_000)), "last"] });
  expect(readdirSync(folder).reduce((sum, name) => sum + statSync(`${folder}/${name}`).size, 0)).toBeLessThan(
    1.1 * 2 ** 20,
  );
  expect((await outputOf(open(), "a")).replace(/x+/, "x")).toBe("xlast");
});

test("secrets are hidden, also when they come in pieces", async () => {
  const { open } = setUp();
  await record(open(), "a", {
    options: {
      "build-arg:NPM_TOKEN": "hunter2",
      "build-arg:HTTP_PROXY": "http://me:sesame@proxy",
      "build-arg:VERSION": "1.2.3",
      "cache-imports": '[{"Attrs":{"token":"abc"}}]',
    },
    secrets: ["swordfish\n"],
    output: ["a swo", "rdfish, hunter2, sesame, 1.2.3"],
    error: new Error("echo hunter2 failed"),
  });
  const [{ options, failure }] = await recordsOf(open());
  expect(options).toEqual({
    "build-arg:NPM_TOKEN": "xxxxx",
    "build-arg:HTTP_PROXY": "http://xxxxx@proxy",
    "build-arg:VERSION": "1.2.3",
  });
  expect(failure.message).toBe("echo ******* failed");
  expect(await outputOf(open(), "a")).toBe("a *********, *******, ******, 1.2.3");
});

test("a record that cannot be stored is logged, and still gives its provenance", async () => {
  const { folder, warnings, open } = setUp();
  writeFileSync(`${folder}/file`, "");
  const history = open(`${folder}/file/history`);
  await record(history, "a");
  expect(warnings).toEqual([expect.stringContaining("cannot store the record")]);
  const [build] = await Array.fromAsync(history.ended("a"));
  const provenance = await history.blob(build.record.result.attestations[0].digest);
  expect(JSON.parse(Buffer.from(provenance)).metadata.buildInvocationID).toBe("a");
});

test("a damaged log is reported, and a damaged record is left out and can be removed", async () => {
  const { folder, open } = setUp();
  await record(open(), "a", { output: ["text"] });
  const [log, stored] = readdirSync(folder).sort();
  truncateSync(`${folder}/${log}`, 5);
  await expect(open().logOf("a")).rejects.toThrow("damaged");
  truncateSync(`${folder}/${stored}`, 20);
  expect(await recordsOf(open())).toEqual([]);
  await open().remove("a");
  expect(readdirSync(folder)).toEqual([]);
});

test("a listener hears of a start, an end and a removal, and a shutdown ends what runs", async () => {
  const history = setUp().open();
  const events = history.events(new AbortController().signal)[Symbol.asyncIterator]();
  history.start(create(SolveRequestSchema, { ref: "a" }), { materials: new Map(), secrets: new Map() });
  await expect(history.remove("a")).rejects.toThrow("still running");
  await history.flush();
  expect((await recordsOf(history))[0].failure.message).toContain("shutting down");
  await history.remove("a");
  for (const change of ["STARTED", "COMPLETE", "DELETED"]) {
    expect((await events.next()).value[0].change).toBe(RecordChange[change]);
  }
});

test.each([
  [["status==error,ref~=b"], true],
  [["status!=error"], false],
  [["status==running", "repository~=org/app"], true],
  [["duration>=1m,duration<61s"], true],
  [["startedAt>1h"], false],
  [["completedAt<2001-01-01T00:00:00Z"], true],
])("the filters %j give %s", (filters, matches) => {
  const times = { createdAt: { seconds: 0n, nanos: 0 }, completedAt: { seconds: 60n, nanos: 0 } };
  const failed = { ref: "abc", options: { "vcs:source": "host/org/app.git" }, failure: { code: 2 }, ...times };
  expect(recordMatcher(filters)(failed)).toBe(matches);
});

test.each(["size>1", "duration==1s", "duration>soon"])("the filter %s is refused", (filter) => {
  expect(() => recordMatcher([filter])).toThrow(`invalid filter '${filter}'`);
});
