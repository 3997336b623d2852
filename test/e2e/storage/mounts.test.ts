import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { createWith, imageWith, inContainer, onHost } from "./helpers.ts";

const engine = useEngine();
const { api } = engine;
const WRITABLE =
  'writable() { for path; do touch $path/probe 2>/dev/null && echo -n "yes " || echo -n "no "; done; }; writable';
const hostFolder = async (script) => {
  const folder = scratchFolder();
  await onHost(folder, script);
  return folder;
};
const mounting = (...specs) => specs.flatMap((spec) => ["--mount", spec]);
const failureOf = async (...flags) =>
  (await engine.tryDocker(["run", "--rm", "--network=none", ...flags, "busybox", "true"])).stderr;

test("inspect describes each kind of mount", async () => {
  const folder = scratchFolder();
  const id = await engine.create(
    ["true"],
    {
      Binds: [`${folder}/:/a/:ro,Z`, "named:/b"],
      Mounts: [
        { Type: "bind", Source: folder, Target: "/c" },
        { Type: "tmpfs", Target: "/d" },
      ],
      Tmpfs: { "/unlisted": "" },
    },
    { Volumes: { "/e": {} } },
  );
  const mounts = (await engine.inspect(id)).Mounts.sort((a, b) => a.Destination.localeCompare(b.Destination));
  const volume = (Name) => ({
    Type: "volume",
    Name,
    Source: `${engine.dataRoot}/volumes/${Name}/_data`,
    Driver: "local",
  });
  expect(mounts).toEqual([
    { Type: "bind", Source: folder, Destination: "/a", Mode: "ro,Z", RW: false, Propagation: "rprivate" },
    { ...volume("named"), Destination: "/b", Mode: "z", RW: true, Propagation: "" },
    { Type: "bind", Source: folder, Destination: "/c", Mode: "", RW: true, Propagation: "rprivate" },
    { Type: "tmpfs", Source: "", Destination: "/d", Mode: "", RW: true, Propagation: "" },
    { ...volume(mounts[4].Name), Destination: "/e", Mode: "", RW: true, Propagation: "" },
  ]);
});

const bind = (rest) => ({ Mounts: [{ Type: "bind", Source: "/tmp", Target: "/t", ...rest }] });
test.each([
  [{ Binds: ["/tmp:relative"] }, "mount path must be absolute"],
  [{ Binds: ["/tmp:/"] }, "destination can't be '/'"],
  [{ Binds: ["/tmp:/t:ro,rw"] }, "invalid mode: ro,rw"],
  [{ Binds: ["/tmp:/t:ro:z"] }, "invalid volume specification: '/tmp:/t:ro:z'"],
  [{ Binds: ["/tmp:/t:nocopy"] }, "field VolumeOptions must not be specified"],
  [{ Binds: ["./here:/t"] }, "If you intended to pass a host directory, use absolute path"],
  [{ Binds: ["/tmp:/t", "other:/t/"] }, "Duplicate mount point: /t"],
  [{ Binds: ["/tmp:/t"], Tmpfs: { "/t": "" } }, "Duplicate mount point: /t"],
  [{ Tmpfs: { relative: "" } }, "mount path must be absolute"],
  [{ VolumesFrom: ["nobody"] }, "No such container: nobody"],
  [bind({ Source: "/absent" }), "bind source path does not exist: /absent"],
  [bind({ Source: "" }), "field Source must not be empty"],
  [bind({ Type: "other" }), "mount type unknown"],
  [bind({ Type: "tmpfs" }), "field Source must not be specified"],
  [bind({ BindOptions: { Propagation: "far" } }), "invalid propagation mode: far"],
  [bind({ Source: "/", BindOptions: { Propagation: "rprivate" } }), 'must use either propagation mode "rslave"'],
  [bind({ Type: "volume", Source: "vol", VolumeOptions: { Subpath: "../x" } }), "subpath must be a relative path"],
  [bind({ Type: "volume", Source: "", VolumeOptions: { Subpath: "x" } }), "must not set Subpath"],
])("%j is refused", async (HostConfig, message) => {
  const { status, body } = await api.post("/containers/create", { Image: "busybox", HostConfig });
  expect(body.message).toContain(message);
  // dockerd answers some of these with 500.
  expect(engine.kind === "davit" ? [400] : [400, 500]).toContain(status);
});

describe("binds", () => {
  test("share files and folders, nest in any order, and make a missing source", async () => {
    const folder = await hostFolder("mkdir outer; echo text > file");
    const flags = ["-v", `${folder}/new/inner:/o/inner`, "-v", `${folder}/outer:/o`, "-v", `${folder}/file:/file:ro`];
    expect(await inContainer(engine, flags, "cp /file /o/inner/copy; (: > /file) 2>&1 || true")).toContain("Read-only");
    expect(await onHost(folder, "cat new/inner/copy")).toBe("text");
  });

  test("read-only covers the mounts below, unless told otherwise", async () => {
    const folder = await hostFolder("mkdir sub; mount -t tmpfs none sub; touch sub/seen");
    const from = `type=bind,src=${folder}`;
    const flags = mounting(
      `${from},dst=/a,ro`,
      `${from},dst=/b,ro,bind-recursive=writable`,
      `${from},dst=/c,bind-recursive=disabled`,
    );
    expect(await inContainer(engine, flags, `${WRITABLE} /a /a/sub /b /b/sub; ls /c/sub`)).toBe("no no no yes");

    const HostConfig = { Binds: [`${folder}:/a:ro`], NetworkMode: "none" };
    const Cmd = ["sh", "-c", `${WRITABLE} /a /a/sub`];
    const { Id } = (await api.post("/v1.43/containers/create", { Image: "busybox", Cmd, HostConfig })).body;
    expect(await engine.docker("start", "-a", Id)).toBe("no yes");
  });

  test("the restrictions of the host's mount stay", async () => {
    const folder = await hostFolder("mkdir a b; mount -t tmpfs -o nosuid,nodev,noexec none a; mount --bind -o ro b b");
    const flags = ["-v", `${folder}/a:/rw`, "-v", `${folder}/a:/ro:ro`, "-v", `${folder}/b:/locked`];
    const script = `grep -c ' /r[ow] .*nosuid,nodev,noexec' /proc/mounts; ${WRITABLE} /rw /ro /locked`;
    expect(await inContainer(engine, flags, script)).toBe("2\nyes no no");
  });

  test("mounts propagate as asked", async () => {
    const folder = await hostFolder("mount -t tmpfs none $PWD; mount --make-shared $PWD; mkdir $PWD/{in,out}");
    const Binds = ["rprivate", "rslave", "rshared"].map((mode) => `${folder}:/${mode}:${mode}`);
    const id = await engine.run(SLEEPER, {
      Binds,
      CapAdd: ["SYS_ADMIN"],
      SecurityOpt: ["apparmor=unconfined"],
      NetworkMode: "none",
    });
    await onHost(folder, "mount -t tmpfs none in; touch in/seen");
    const script = "ls /r*/in/seen; mount -t tmpfs none /rshared/out; touch /rshared/out/back";
    expect(await engine.docker("exec", id, "sh", "-ec", script)).toBe("/rshared/in/seen\n/rslave/in/seen");
    expect(existsSync(`${folder}/out/back`)).toBe(true);

    // Looking at the container's files must leave the host's mounts alone.
    expect((await api.send("HEAD", `/containers/${id}/archive?path=/rshared/in/seen`)).status).toBe(200);
    expect(existsSync(`${folder}/in/seen`)).toBe(true);
  });

  test("propagation that the host cannot give is refused", async () => {
    const folder = await hostFolder("mount -t tmpfs none $PWD; mount --make-private $PWD");
    expect(await failureOf("-v", `${folder}:/m:rshared`)).toContain("but it is not a shared mount");
  });
});

test("tmpfs takes its options over the defaults", async () => {
  const flags = [
    "--tmpfs",
    "/a",
    "--tmpfs",
    "/b:exec,size=2m,uid=70",
    ...mounting("type=tmpfs,dst=/c,ro,tmpfs-size=1m,tmpfs-mode=750"),
  ];
  const [a, b, c] = (await inContainer(engine, flags, "grep ' /[abc] ' /proc/mounts | sort")).split("\n");
  expect(a).toContain("tmpfs rw,nosuid,nodev,noexec");
  expect(b).toMatch(/tmpfs rw,nosuid,nodev,relatime,size=2048k.*uid=70/);
  expect(c).toMatch(/tmpfs ro,nosuid,nodev,noexec.*size=1024k,mode=750/);
  expect(await failureOf("--tmpfs", "/a:colour=red")).toMatch(/invalid tmpfs option.*colour/i);
});

test("a tmpfs has the mode of the folder that it covers", async () => {
  const flags = ["--tmpfs", "/home", "--tmpfs", "/tmp", "--tmpfs", "/new"];
  expect(await inContainer(engine, flags, "stat -c %a /home /tmp /new")).toBe("755\n1777\n1777");
});

test("--volumes-from passes on volumes and binds, read-only if asked", async () => {
  const giver = await createWith(
    engine,
    ["-v", "/v", "-v", `${scratchFolder()}:/b`, "-v", "/replaced"],
    ["touch", "/v/given"],
  );
  await engine.docker("start", "-a", giver);
  const flags = ["--volumes-from", `${giver}:ro`, "-v", "own:/replaced"];
  expect(await inContainer(engine, flags, `${WRITABLE} /v /b /replaced; ls /v`)).toBe("no no yes given");
});

describe("subpaths", () => {
  const part = (subpath, target = "/part") => mounting(`type=volume,src=parts,dst=${target},volume-subpath=${subpath}`);

  test("mount a folder or a file of a volume, also through a symlink", async () => {
    await inContainer(
      engine,
      ["-v", "parts:/v"],
      "cd /v; mkdir a; echo text > a/file; ln -s a near; ln -s /etc far; ln -s .. up",
    );
    const flags = [...part("near"), ...part("a/file", "/file")];
    expect(await inContainer(engine, flags, "cat /part/file /file")).toBe("text\ntext");
  });

  test("an empty one gets the image's files, as does an empty volume with options", async () => {
    await inContainer(engine, ["-v", "parts:/v"], "mkdir /v/empty");
    await engine.docker(
      "volume",
      "create",
      "-o",
      "type=none",
      "-o",
      "o=bind",
      "-o",
      `device=${scratchFolder()}`,
      "bound",
    );
    for (const flags of [part("empty", "/etc"), ["-v", "bound:/etc"]]) {
      expect(await inContainer(engine, flags, "grep -c ^root: /etc/passwd")).toBe("1");
    }
  });

  test("never lead out of the volume", async () => {
    for (const subpath of ["far", "up"])
      expect(await failureOf(...part(subpath))).toContain("escapes the base directory");
    expect(await failureOf(...part("absent"))).toContain("cannot access path");
  });

  test("are checked again at each start", async () => {
    const data = `${engine.dataRoot}/volumes/parts/_data`;
    await onHost(data, "mkdir swapped");
    const id = await createWith(engine, part("swapped"));
    await onHost(data, "rmdir swapped; ln -s /etc swapped");
    expect((await engine.tryDocker(["start", id])).stderr).toContain("escapes the base directory");
  });
});

test("an image is mounted read-only, whole or in part, and stays while it is", async () => {
  await imageWith(engine, "assets", "mkdir web; echo page > web/index");
  const flags = mounting("type=image,src=assets,dst=/all", "type=image,src=assets:latest,dst=/web,image-subpath=web");
  const id = await createWith(engine, flags, ["sh", "-c", `${WRITABLE} /all /web; cat /web/index; ls -A /all | xargs`]);
  expect(await engine.docker("start", "-a", id)).toBe("no no page\nbin etc home mnt root tmp usr var web");
  expect((await engine.inspect(id)).Mounts[0]).toMatchObject({ Type: "image", Name: "assets", RW: false });
  expect((await api.delete("/images/assets")).status).toBe(409);
  await engine.docker("rm", id);
  expect((await api.delete("/images/assets")).status).toBe(200);
});

davitTest("nothing stays mounted on the host", async () => {
  const staleMounts = () => readFileSync("/proc/self/mountinfo", "utf8").match(/\S*(\/data\/mounts\/|image-mount)\S*/g);
  await expect.poll(staleMounts).toBeNull();
  await expect.poll(() => onHost(engine.dataRoot, "ls mounts")).toBe("");
});
