import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { removeTree, Tree, tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { openFilesOf } from "../../support/processes.ts";
import { tarEntry } from "../../support/stand-in-images.ts";
import { sh, treeOf } from "./trees.ts";

const VARIED = String.raw`
  mkdir -p d/empty; echo one > d/file; ln d/file d/twin; head -c 700000 /dev/urandom > big; : > nothing
  long=$(printf 'n%.0s' {1..200}); mkdir $long; echo long > $long/$long; ln -s $long/$long link; ln -s /absent dangling
  echo a > 'été 日本'; echo b > $'raw\xff\xfe'; echo c > $long/$'\xe9'; mkfifo fifo; mknod null c 1 3; mknod wide b 259 70000
  chown 1234:5678 d/file; chmod 4750 d/file; chown -h 7:8 link; chown 3000000:9 d; chmod 2770 d
  find . -exec touch -hd @1500000000 {} +`;
const LISTING = `find . -mindepth 1 -exec stat -c '%N %F %a %u:%g %Y %t,%T %h' {} + | sort
  find . -type f -exec md5sum {} + | sort`;

const file = (path, text, rest = {}) => [
  tarHeader(tarEntry(path, { size: text.length, ...rest })),
  Buffer.from(text),
  tarPadding(text.length),
];
const other = (path, type, target?) => tarHeader(tarEntry(path, { type, target, mode: 0o755 }));
const pathsOf = async (walk) => (await Array.fromAsync(walk)).map(({ path }) => path);

test.for([
  ["a group of its own", "chgrp 9 .; chmod g+s ."],
  ["nothing special", ""],
])("usual files get their own owner and mode in a folder with %s", async ([, script]) => {
  const { tree, run } = await treeOf(script);
  const owners = [0, 0, 7, 0];
  await tree.unpack("/", [...owners.flatMap((gid, at) => file(`${at}`, "x", { gid, mode: 0o644 })), tarEnd()]);
  expect(run("stat -c %a:%u:%g *").split("\n")).toEqual(owners.map((gid) => `644:0:${gid}`));
});

describe("every kind of file survives", () => {
  test("being packed, as GNU tar reads it", async () => {
    const [from, to] = [await treeOf(VARIED), await treeOf()];
    to.run("tar -xp --numeric-owner", await buffer(from.tree.pack("/")));
    expect(to.run(LISTING)).toBe(from.run(LISTING));
  });

  test.each(["gnu", "pax"])("being unpacked from GNU tar's %s format, twice over", async (format) => {
    const [from, to] = [await treeOf(VARIED), await treeOf()];
    for (const _ of [1, 2]) await to.tree.unpack("/", [sh(from.path, `tar -c --format=${format} .`)]);
    expect(to.run(LISTING)).toBe(from.run(LISTING));
  });

  test("being copied as a layer, from a tree that nobody changes", async () => {
    const [from, to, applied] = [await treeOf(VARIED), await treeOf("mkdir -p a/b"), await treeOf()];
    await using unchanging = await Tree.openUnchanging(from.path);
    applied.run("tar -xp --numeric-owner", await buffer(unchanging.copyAsLayer("/", to.tree, "/a/b", {})));
    for (const { run } of [to, applied]) expect(run(`cd a/b; ${LISTING}`)).toBe(from.run(LISTING));
  });

  test("being copied", async () => {
    const [from, to] = [await treeOf(VARIED), await treeOf()];
    await from.tree.copy("/", to.tree, "/");
    expect(to.run(LISTING)).toBe(from.run(LISTING));
  });
});

test("binary attributes and capabilities survive, and foreign ones are left out", async () => {
  const [first, second] = [await treeOf(), await treeOf()];
  const capability = Buffer.from("0100000200240000000000000000000000000000", "hex");
  const kept = { "security.capability": new Uint8Array(capability), "user.raw": Uint8Array.of(0, 255, 10) };
  await first.tree.unpack("/", file("a", "x", { uid: 5, xattrs: { ...kept, "com.apple.provenance": Buffer.of(1) } }));
  await second.tree.unpack("/", first.tree.pack("a"));
  expect((await second.tree.stat("a")).xattrs).toEqual(kept);
});

test.each(["--format=gnu", "--format=pax --sparse-version=0.1", "--format=pax"])(
  "holes stay holes: %s",
  async (flags) => {
    const from = await treeOf(
      "for i in {1..60}; do echo $i | dd of=f bs=64k seek=$i 2>&1; done; truncate -s 9M f; echo z > g",
    );
    const to = await treeOf();
    await to.tree.unpack("/", [sh(from.path, `tar -cS ${flags} f g`)]);
    expect(to.run("md5sum *")).toBe(from.run("md5sum *"));
    expect(Number(to.run("du -k f | cut -f1"))).toBeLessThan(1000);
  },
);

test("an overlay's deletions become a layer's whiteouts", async () => {
  const { tree, run } = await treeOf("mkdir d; mknod d/gone c 0 0; ln d/gone too; mknod null c 1 3");
  const xattrs = { "trusted.overlay.opaque": Buffer.from("y") };
  await tree.unpack("/", [tarHeader(tarEntry("fresh", { type: "folder", xattrs }))]);
  const layer = await buffer(tree.pack("/", { layer: true }));
  expect(run("tar -tv | awk '{print substr($1,1,1), $NF}'", layer).split("\n")).toEqual([
    "d d/",
    "- d/.wh.gone",
    "d fresh/",
    "- fresh/.wh..wh..opq",
    "c null",
    "- .wh.too",
  ]);
  expect(`${layer}`).not.toContain("overlay");
});

test("a ustar name is joined to its prefix", async () => {
  const path = `${"a".repeat(90)}/${"b".repeat(90)}`;
  const [from, to] = [await treeOf(`mkdir -p ${path}`), await treeOf()];
  await to.tree.unpack("/", [sh(from.path, `tar -c --format=ustar ${path}`)]);
  expect((await to.tree.stat(path)).type).toBe("folder");
});

describe("paths stay inside the root", () => {
  test("symlinks and .. resolve as they would in a container", async () => {
    const outside = await treeOf("echo outside > secret");
    const { tree, run } = await treeOf(
      `ln -s ${outside.path} absolute; ln -s ../../../..${outside.path} relative; ln -s loop loop`,
    );
    expect(await tree.stat("absolute/secret")).toBeUndefined();
    expect(await tree.resolve("/../relative/x/../y")).toBe(`${outside.path}/y`);
    await expect(tree.resolve("loop")).rejects.toMatchObject({ code: "ELOOP" });
    await tree.unpack("/", [...file("absolute/secret", "in"), ...file("relative/more", "in")]);
    expect(run(`ls .${outside.path}`)).toBe("more\nsecret");
    await using opened = await tree.openFile("absolute/secret");
    expect(`${await opened.readAll()}`).toBe("in");
    expect(outside.run("ls; cat secret")).toBe("secret\noutside");
  });

  test("an entry replaces a symlink and never writes through it", async () => {
    const { tree, run } = await treeOf("echo old > real; ln -s real link");
    await tree.unpack("/", file("link", "new"));
    expect(run("cat real link")).toBe("old\nnew");
  });

  test("names and hard links that climb out of the destination are refused", async () => {
    const { tree } = await treeOf("mkdir in; echo x > beside");
    await expect(tree.unpack("in", file("a/../../x", ""))).rejects.toThrow('"a/../../x" is outside of "in"');
    await expect(tree.unpack("in", [other("x", "hardlink", "../beside")])).rejects.toThrow("is outside of");
  });

  test("while a folder and a symlink are swapped", async () => {
    const outside = await treeOf("echo outside > secret");
    const { tree, path } = await treeOf(`mkdir folder; echo inside > folder/secret; ln -s ${outside.path} link`);
    // An unpack that finds no `x` makes one, and can write into it while it is being cleared away.
    const swap = `const { renameSync, rmSync } = require("fs"); console.log();
      for (;;) for (const name of ["folder", "link"]) {
        try { renameSync(name, "x"); renameSync("x", name) } catch { try { rmSync("x", { recursive: true }) } catch {} }
      }`;
    const swapper = spawn(process.execPath, ["-e", swap], { cwd: path });
    const exited = once(swapper, "exit");
    try {
      await once(swapper.stdout, "data");
      for (let round = 0; round < 200; round++) {
        for (const start of ["x/secret", "/"]) {
          expect(`${await buffer(tree.pack(start)).catch(() => "")}`).not.toContain("outside\n");
        }
        await tree.unpack("/", file("x/written", "")).catch(() => {});
      }
    } finally {
      swapper.kill();
      await exited;
    }
    expect(await exited, "the swapping went on to the end").toEqual([null, "SIGTERM"]);
    expect(outside.run("ls")).toBe("secret");
  });

  test("what is no regular file is not opened", async () => {
    const { tree } = await treeOf("mkfifo fifo");
    await expect(tree.openFile("fifo")).rejects.toThrow("fifo is not a regular file");
  });
});

test("an archive that breaks off leaves the old file whole, and no part of a new one", async () => {
  const { tree, run } = await treeOf("echo precious > old");
  for (const name of ["old", "new"]) {
    await expect(tree.unpack("/", [tarHeader(tarEntry(name, { size: 9 })), Buffer.from("cut")])).rejects.toThrow("EOF");
    const hangingUp = function* () {
      yield* [tarHeader(tarEntry(name, { size: 10 ** 7 })), Buffer.alloc(10 ** 6)];
      throw new Error("hung up");
    };
    await expect(tree.unpack("/", hangingUp())).rejects.toThrow("hung up");
  }
  expect(run("ls -A; cat old")).toBe("old\nprecious");
});

test("folders and files replace each other unless kinds are kept", async () => {
  const { tree, run } = await treeOf("mkdir -p d/deep; : > f");
  await expect(tree.unpack("/", file("d", ""), { keepKinds: true })).rejects.toThrow("cannot overwrite directory");
  await expect(tree.unpack("/", [other("f", "folder")], { keepKinds: true })).rejects.toThrow("non-directory");
  await tree.unpack("/", [...file("d", "x"), other("f", "folder"), tarEnd()]);
  expect(run("ls -AF")).toBe("d\nf/");
});

test("a copy can select, rename, and set owner and mode", async () => {
  const [from, to] = [await treeOf("mkdir -p s/{a,b,c}; touch s/{a,b,c}/{1,2}"), await treeOf()];
  const selection = { only: ["a/1", "b/1", "c"], skip: ["b"] };
  await from.tree.copy("s", to.tree, "new", { ...selection, as: "t", owner: { uid: 3, gid: 4 }, mode: 0o710 });
  await from.tree.copy("s/a/2", to.tree, "/");
  expect(to.run("find * -printf '%p %U %m\n' | sort").split("\n")).toEqual([
    "2 0 644",
    "new 3 755",
    ...["new/t", "new/t/a", "new/t/a/1", "new/t/c"].map((path) => `${path} 3 710`),
  ]);
});

test("owners are shifted on disk and back", async () => {
  const range = [{ containerID: 0, hostID: 100000, size: 1000 }];
  const { tree, run } = await treeOf("touch unmapped", { uids: range, gids: range });
  await tree.unpack("/", file("d/a", "", { uid: 5, gid: 6 }));
  expect(run("stat -c %u:%g d d/a")).toBe("100000:100000\n100005:100006");
  expect(await tree.stat("d/a")).toMatchObject({ uid: 5, gid: 6 });
  expect(await tree.stat("unmapped")).toMatchObject({ uid: 65534 });
  await expect(tree.unpack("/", file("b", "", { uid: 1000 }))).rejects.toThrow("1000:0 cannot be mapped");
});

test("a walk is ordered and can hash, and a size counts a hard link once", async () => {
  const { tree, run } = await treeOf("mkdir a; printf 12345 > a/x; ln a/x a-b; ln -s a B");
  expect(await pathsOf(tree.walk("/"))).toEqual(["", "B", "a", "a/x", "a-b"]);
  expect(await pathsOf(tree.walk("B", { follow: true }))).toEqual(["", "x"]);
  const [{ digest }] = await Array.fromAsync(tree.walk("a-b", { digests: true }));
  expect(`${digest}  a-b`).toBe(run("sha256sum a-b"));
  expect(await tree.size("/")).toBe(6);
});

test("a tree too deep to pack is refused, and can still be removed", async () => {
  const { tree, path, run } = await treeOf(
    `mkdir -p kept top/${"d/".repeat(1500)}; touch kept/x; ln -s ../kept top/link`,
  );
  await expect(buffer(tree.pack("top"))).rejects.toThrow("nested more than 1024 deep");
  await removeTree(`${path}/top`);
  expect(run("find . | sort")).toBe(".\n./kept\n./kept/x");
});

test("a reader that stalls holds up nobody, and its files are closed with the tree", async () => {
  const { tree, path } = await treeOf("mkdir d; truncate -s 1G d/huge");
  const held = () => openFilesOf("self", path);
  await tree.pack("/").next();
  expect(await tree.size("/")).toBe(2 ** 30);
  expect(held().length).toBeGreaterThan(1);
  await tree[Symbol.asyncDispose]();
  expect(held()).toEqual([]);
});
