import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { eventsDuring } from "../../support/history.ts";
import { scratchFolder, tryRun, until } from "../../support/host.ts";
import { createWith, imageWith, namesIn, onHost, tarOf } from "./helpers.ts";

const engine = useEngine();
const { api } = engine;
const at = (id, path) => `/containers/${id}/archive?path=${encodeURIComponent(path)}`;
const put = (id, path, tar, more = "") => api.send("PUT", at(id, path) + more, tar);
const textAt = async (id, path) => onHost("/", "tar -xO", (await api.get(at(id, path))).bytes);
const statOf = async (id, path) =>
  JSON.parse(atob((await api.send("HEAD", at(id, path))).headers["x-docker-container-path-stat"]));
const fresh = (HostConfig = {}, rest = {}) => engine.create(["true"], { NetworkMode: "none", ...HostConfig }, rest);
const running = (HostConfig = {}) => engine.run(SLEEPER, { NetworkMode: "none", ...HostConfig });
const exec = (id, script) => engine.docker("exec", id, "sh", "-ec", script);
const refusal = (status, message) => ({ status, body: { message: expect.stringContaining(message) } });

test("files go in and out before the first start, and an empty archive is fine", async () => {
  const id = await engine.create(["cat", "/tmp/deep/a"], { NetworkMode: "none" });
  for (const empty of [tarOf({}), Buffer.alloc(0)]) expect((await put(id, "/tmp", empty)).status).toBe(200);
  expect((await put(id, "tmp", tarOf({ "deep/a": "early" }))).status).toBe(200);
  const { headers, bytes } = await api.get(at(id, "/tmp/deep/a"));
  expect([headers["content-type"], await namesIn(bytes)]).toEqual(["application/x-tar", ["a"]]);
  expect(await statOf(id, "/tmp/deep/a")).toEqual({
    name: "a",
    size: 5,
    mode: 0o755,
    mtime: "1970-01-01T00:00:00Z",
    linkTarget: "",
  });
  expect(await engine.docker("start", "-a", id)).toBe("early");
});

// dockerd 28.5.2 fails on the absolute link.
for (const [check, target, name] of [
  [test, "../run", "relative"],
  [davitTest, "/run", "absolute"],
]) {
  check(`an entry reaches a volume through the symlink /var/run -> ${target}`, async () => {
    await imageWith(engine, name, `mkdir run var; ln -s ${target} var/run`);
    const id = await createWith(engine, ["-v", `${name}:/var/run/act`], ["true"], name);
    expect((await put(id, "/", tarOf({ "var/run/act/x": "landed" }))).status).toBe(200);
    expect(await onHost(engine.dataRoot, `cat volumes/${name}/_data/x`)).toBe("landed");
  });
}

test.each(["created", "running", "paused", "exited"])(
  "docker cp keeps a tree as it is, in a %s container",
  async (state) => {
    const folder = scratchFolder();
    await onHost(
      folder,
      String.raw`mkdir -p in/d; cd in; echo 1 > d/file; ln d/file twin; ln -s d/file link; mkfifo fifo; echo 2 > été
    echo 3 > $'raw\xff'; echo 4 > $(printf 'n%.0s' {1..200}); chown 12:34 d/file; chmod 4750 d/file
    find . -exec touch -hd @1500000000 {} +`,
    );
    const id = await (state === "created" ? fresh : running)({ Binds: [`tree-${state}:/v`] });
    if (state === "paused") await engine.docker("pause", id);
    if (state === "exited") await engine.docker("kill", id);
    await engine.docker("cp", `${folder}/in`, `${id}:/v/copy`);
    await onHost(folder, "mkdir out; tar -xpC out", (await engine.tryDocker(["cp", `${id}:/v/copy`, "-"])).bytes);
    const listing = (path) =>
      onHost(path, "find . -exec stat -c '%N %F %a %u:%g %Y %h' {} + | sort; cat d/file é* raw* nn*");
    expect(await listing(`${folder}/out/copy`)).toBe(await listing(`${folder}/in`));
    expect(await listing(`${engine.dataRoot}/volumes/tree-${state}/_data/copy`)).toBe(await listing(`${folder}/in`));
  },
);

// dockerd reads no attribute but capabilities.
davitTest("extended attributes go in and out", async () => {
  const id = await fresh();
  await put(id, "/tmp", tarOf({ a: "" }, { xattrs: { "user.note": Buffer.of(0xff, 0) } }));
  expect((await api.get(at(id, "/tmp/a"))).bytes.toString("latin1")).toContain("SCHILY.xattr.user.note=\xff\0\n");
});

test("the form of a path decides the names in the archive", async () => {
  const id = await running();
  await exec(id, "mkdir -m 1750 /d; touch /d/f; ln -s ../../d /tmp/link; ln -s /absent /dangling");
  const names = async (path) => namesIn((await api.get(at(id, path))).bytes);
  expect(await names("/d")).toEqual(["d/", "d/f"]);
  expect(await names("../d/")).toEqual(["d/", "d/f"]);
  expect(await names("/d/.")).toEqual(["./", "./f"]);
  expect(await names("/tmp/link")).toEqual(["link"]);
  expect(await names("/tmp/link/")).toEqual(["link/", "link/f"]);
  expect(await names("/")).toEqual(expect.arrayContaining(["/", "/d/f"]));
  expect(await statOf(id, "/d")).toMatchObject({ name: "d", mode: 2 ** 31 + 2 ** 20 + 0o750 });
  expect(await statOf(id, "/tmp/link")).toMatchObject({ name: "link", mode: 2 ** 27 + 0o777, linkTarget: "/d" });
  expect(await statOf(id, "/dangling")).toMatchObject({ linkTarget: "/absent" });

  const folder = scratchFolder();
  await engine.docker("cp", "-L", `${id}:/tmp/link`, `${folder}/followed`);
  await engine.docker("cp", `${id}:/`, `${folder}/root`);
  expect(await onHost(folder, "ls followed/f root/d/f; cat root/etc/hostname")).toBe(
    `followed/f\nroot/d/f\n${id.slice(0, 12)}`,
  );
});

test("what cannot be copied is refused with its reason", async () => {
  const id = await fresh({ ReadonlyRootfs: true, Binds: ["locked:/ro:ro", "open:/rw"] });
  const tar = tarOf({ a: "" });
  expect(await api.get(at(id, "/absent"))).toMatchObject(
    refusal(404, `Could not find the file /absent in container ${id}`),
  );
  expect(await api.get(at("nobody", "/"))).toMatchObject(refusal(404, "No such container: nobody"));
  expect(await api.get(at(id, ""))).toMatchObject(refusal(400, "cannot be empty"));
  expect((await api.send("HEAD", at(id, "/absent"))).status).toBe(404);
  expect(await put(id, "/rw/absent", tar)).toMatchObject(refusal(404, "Could not find the file"));
  expect(await put(id, "/etc/passwd", tar)).toMatchObject(refusal(400, "extraction point is not a directory"));
  expect(await put(id, "/tmp", tar)).toMatchObject(refusal(400, "container rootfs is marked read-only"));
  expect(await put(id, "/ro", tar)).toMatchObject(refusal(400, "mounted volume is marked read-only"));
  expect((await put(id, "/rw", tar)).status).toBe(200);
  expect((await put(id, "/rw", tarOf({ "a/": "" }), "&noOverwriteDirNonDir=1")).text).toContain(
    "cannot overwrite non-directory",
  );
  expect((await put(id, "/rw", tarOf({ "a/": "" }))).status).toBe(200);
  expect((await put(id, "/rw", Buffer.alloc(4096, "text"))).text).toContain("invalid tar header");
});

davitTest("an archive that cannot be laid out is the client's fault", async () => {
  const id = await fresh();
  const long = "n".repeat(300);
  for (const [tar, reason] of [
    [tarOf({ "passwd/a": "" }), "/etc/passwd/a: not a directory"],
    [tarOf({ [long]: "" }), "name too long"],
    [tarOf({ [`${long}\0`]: "" }), "zero byte"],
    [tarOf({ "../a": "" }), "is outside of"],
    [tarOf({ a: "text" }).subarray(0, 514), "unexpected EOF"],
  ]) {
    expect(await put(id, "/etc", tar)).toMatchObject(refusal(400, reason));
  }
});

test("a read-only mount stays so below a writable folder", async () => {
  const folder = scratchFolder();
  const id = await fresh({ Binds: [`${folder}:/mnt/ro:ro`] });
  expect((await put(id, "/mnt", tarOf({ "ro/a": "" }))).text).toContain("read-only file system");
  expect(await onHost(folder, "ls -A")).toBe("");
});

test("an archive may be compressed", async () => {
  const id = await fresh();
  await put(id, "/tmp", gzipSync(tarOf({ gzip: "gzip" })));
  await put(id, "/tmp", (await tryRun("busybox", ["bzip2"], { input: tarOf({ bzip2: "bzip2" }) })).bytes);
  expect(await textAt(id, "/tmp")).toBe("bzip2gzip");
});

test("copyUIDGID gives files to the container's user", async () => {
  const id = await engine.create(
    ["stat", "-c", "%u:%g", "/tmp/given", "/tmp/kept"],
    { NetworkMode: "none" },
    { User: "postgres" },
  );
  await put(id, "/tmp", tarOf({ given: "" }, { uid: 5, gid: 6 }), "&copyUIDGID=true");
  await put(id, "/tmp", tarOf({ kept: "" }, { uid: 5, gid: 6 }));
  expect(await engine.docker("start", "-a", id)).toBe("70:70\n5:6");
});

davitTest("a mounted file is written in place", async () => {
  const id = await running();
  expect((await put(id, "/etc", tarOf({ hosts: "127.0.0.1 here" }))).status).toBe(200);
  expect(await exec(id, "cat /etc/hosts")).toBe("127.0.0.1 here");
});

test("a symlink to a path of the host leads to that path in the container", async () => {
  const host = scratchFolder();
  await onHost(host, "echo host > file");
  const id = await running({ Binds: ["links:/v"] });
  await exec(id, `mkdir -p ${host}; echo container > ${host}/file; ln -s ../../../../../../..${host} /v/link`);
  expect(await textAt(id, "/v/link/file")).toBe("container");
  await put(id, "/v/link", tarOf({ written: "" }));
  expect([await onHost(host, "ls"), await exec(id, `ls ${host}`)]).toEqual(["file", "file\nwritten"]);
});

test("copies and exports are told in events", async () => {
  const id = await fresh();
  const events = await eventsDuring(engine, { container: [id] }, async () => {
    await put(id, "/tmp", tarOf({}));
    await api.get(at(id, "/tmp"));
    await api.get(`/containers/${id}/export`);
  });
  expect(events.map(([action]) => action)).toEqual(["extract-to-dir", "archive-path", "export"]);
});

describe("a client that stalls", () => {
  async function killAndRemove(id) {
    expect((await engine.inspect(id)).State.Running).toBe(true);
    expect(await textAt(id, "/etc/stand-in")).toBe("busybox");
    expect((await api.post(`/containers/${id}/kill`)).status).toBe(204);
    expect((await api.delete(`/containers/${id}?v=1`)).status).toBe(204);
  }

  davitTest("while reading blocks nothing, and learns that its archive is not whole", async () => {
    const id = await running({ Mounts: [{ Type: "volume", Target: "/v" }] });
    await exec(id, "truncate -s 10G /v/huge");
    const stalled = await api.open("GET", at(id, "/v"));
    await once(stalled, "readable");
    await killAndRemove(id);
    await expect(buffer(stalled)).rejects.toThrow("aborted");
  });

  davitTest("while writing blocks nothing, and hanging up leaves the old file", async () => {
    const folder = scratchFolder();
    await onHost(folder, "echo old > file");
    const id = await running({ Binds: [`${folder}:/b`] });
    const stalled = request({ socketPath: engine.socket, method: "PUT", path: at(id, "/b") }).on("error", () => {});
    stalled.write(tarOf({ file: "x".repeat(2 ** 21) }).subarray(0, 2 ** 20));
    await until("the upload to begin", async () => (await onHost(folder, "ls -A")) !== "file");
    await killAndRemove(id);
    stalled.destroy();
    await expect.poll(() => onHost(folder, "ls -A; cat file")).toBe("file\nold");
  });
});

test("export gives the root filesystem without volumes", async () => {
  const id = await running({ Binds: ["exported:/v"] });
  await exec(id, "touch /made /v/hidden; rm /etc/stand-in");
  const names = await namesIn((await engine.tryDocker(["export", id])).bytes);
  expect(names).toEqual(expect.arrayContaining([".dockerenv", "bin/", "bin/busybox", "etc/hosts", "made", "v/"]));
  expect(names.filter((name) => /hidden|stand-in|^proc\/./.test(name))).toEqual([]);
});

test("diff lists what was added, changed and deleted", async () => {
  await imageWith(engine, "site", "mkdir -p site/{old,again,same}; touch site/{old/a,again/a,same/a,mode}");
  const id = await createWith(engine, [], SLEEPER, "site");
  expect((await api.get(`/containers/${id}/changes`)).body).toBeNull();
  await engine.docker("start", id);
  await exec(
    id,
    `cd /site; rm -r old again; mkdir -p again new/é; touch again/b; chmod 600 mode; echo >> /etc/group
    : >> same/a; touch /tmp/brief; rm /tmp/brief`,
  );
  const expected = [
    "A /site/again/b",
    "A /site/new",
    "A /site/new/é",
    "C /etc",
    "C /etc/group",
    "C /site",
    "C /site/again",
    "C /site/mode",
    "D /site/again/a",
    "D /site/old",
  ];
  const diff = async () => (await engine.docker("diff", id)).split("\n").sort();
  expect(await diff()).toEqual(expected);
  await engine.docker("kill", id);
  expect(await diff()).toEqual(expected);
});
