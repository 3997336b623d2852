import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { create } from "@bufbuild/protobuf";
import { afterEach, beforeEach, expect, test } from "vitest";
import { Tree } from "#core/lib/archive";
import { Packet_Kind as Kind, PacketSchema } from "#generated/proto/buildkit/files_pb";
import { syncFolder } from "../../../core/builder/buildkit/context-sync.ts";
import { toWire } from "../../../core/builder/buildkit/file-modes.ts";
import { readIndex, rowOf, summaryOf, writeIndex } from "../../../core/builder/cache/context-index.ts";

let root;
beforeEach(() => {
  root = mkdtempSync(`${tmpdir()}/context-`);
  for (const name of ["client", "copy"]) mkdirSync(`${root}/${name}`, { mode: 0o755 });
});
afterEach(() => rmSync(root, { recursive: true }));

const onClient = (script) => execFileSync("sh", ["-ec", script], { cwd: `${root}/client` });
/** Files that were written a moment ago are sent again, so tests give them an earlier time. */
const PRECISE = "touch -d '2024-01-01 10:00:00.123'";
const COARSE = "touch -d '2024-01-01 10:00:00'";

async function walk(folder) {
  await using tree = await Tree.open(`${root}/${folder}`);
  return (await Array.fromAsync(tree.walk("/", { digests: true }))).slice(1);
}

/** Lists and sends the client's folder. `afterListing` runs in between. */
function clientCall(sent, afterListing) {
  const requests = [];
  async function* replies() {
    const entries = await walk("client");
    for (const entry of entries) yield { entry: toWire(entry) };
    afterListing();
    yield {};
    for (const { kind, index } of requests) {
      if (kind === Kind.FINISHED) yield { kind };
      sent.push(entries[index].path);
      const data = readFileSync(`${root}/client/${entries[index].path}`);
      if (data.length > 0) yield { kind: Kind.DATA, index, data };
      yield { kind: Kind.DATA, index };
    }
  }
  return {
    send: async (request) => requests.push(request),
    batches: (async function* () {
      for await (const packet of replies()) yield [create(PacketSchema, packet)];
    })(),
    [Symbol.dispose]() {},
  };
}

/** Gives the files whose content was sent, once the copy and its index are seen to equal the client's folder. */
async function sync(afterListing = () => {}) {
  await using tree = await Tree.open(`${root}/copy`);
  let written = Promise.resolve();
  const copy = {
    // Without root, files cannot be given to root.
    folder: { tree: { remove: (path) => tree.remove(path), unpack: (path, tar) => tree.unpack(path, tar) } },
    rows: (await readIndex(`${root}/index`)) ?? [],
    async invalidate() {
      await written;
      rmSync(`${root}/index`, { force: true });
    },
    commit(rows) {
      written = writeIndex(`${root}/index`, rows);
    },
  };
  const sent = [];
  const { index } = await syncFolder(
    copy,
    () => clientCall(sent, afterListing),
    (tar) => tar,
  ).finally(() => written);
  const describe = (entries) => entries.map((entry) => [entry.path, summaryOf(entry, { keepsOwners: false })]);
  const [expected, copied] = [await walk("client"), await walk("copy")];
  const secondsOf = (entries) => entries.map(({ modified }) => modified / 1_000_000_000n);
  expect([describe(copied), secondsOf(copied)]).toEqual([describe(expected), secondsOf(expected)]);
  expect([...index.summariesFrom("/")].slice(1)).toEqual(describe(expected));
  return sent;
}

test("only what has changed is sent, and what is gone goes", async () => {
  onClient(`mkdir -p a/b a.d gone/deep was-folder; for f in a/b/same a/edited a.d/mode gone/deep/f was-file was-folder/f
    do echo $f >$f; ${PRECISE} $f; done; ln -s a link; ${PRECISE} a`);
  expect(await sync()).toHaveLength(6);
  expect(await sync()).toEqual([]);
  onClient(`echo A/EDITED >a/edited; chmod 700 a.d/mode; rm -r gone was-file was-folder link; ln -s a.d link
    mkdir was-file; echo new >was-file/new; ln -s a was-folder`);
  expect(await sync()).toEqual(["a/edited", "a.d/mode", "was-file/new"]);
});

test("another context with the same names, sizes and whole-second times is not taken for the last", async () => {
  onClient(`echo one >file; ${COARSE} file`);
  await sync();
  onClient(`echo two >file; ${COARSE} file`);
  expect(await sync()).toEqual(["file"]);
});

test("whole-second times count beside a precise one that is unchanged", async () => {
  onClient(`echo one | tee from-archive >written; ${COARSE} from-archive; ${PRECISE} written`);
  await sync();
  expect(await sync()).toEqual([]);
});

test.for(["much longer", "s"])("a file that becomes %j after it was listed is sent again", async (text) => {
  onClient(`echo before | tee edited >other; ${PRECISE} edited other`);
  let edits = 1;
  const sent = await sync(() => edits-- > 0 && writeFileSync(`${root}/client/edited`, text));
  expect(sent).toEqual(["edited", "other", "edited"]);
});

test("a file that never arrives whole fails the transfer", async () => {
  writeFileSync(`${root}/client/file`, "1234");
  const shorten = () => onClient("truncate -s -1 file");
  await expect(sync(shorten)).rejects.toThrow("could not read file, or it keeps changing");
});

test("an index that is cut short or damaged is not used", async () => {
  await writeIndex(`${root}/index`, [rowOf({ path: "a", listed: "x", size: 1, hasPreciseTime: true, summary: "[]" })]);
  const whole = readFileSync(`${root}/index`, "utf8");
  expect(await readIndex(`${root}/index`)).toHaveLength(1);
  for (const text of [whole.slice(0, -3), whole.replace("1", '"1"'), whole.replace("[", "\0")]) {
    writeFileSync(`${root}/index`, text);
    expect(await readIndex(`${root}/index`)).toBeUndefined();
  }
});
