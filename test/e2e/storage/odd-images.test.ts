import { writeFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { build, contextOf, entriesOf, readImage } from "../../support/builds.ts";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { createWith, imageWith, inContainer, onHost, tarOf } from "./helpers.ts";

const engine = useEngine({ buildx: true });
const RUNTIMES = ENGINE === "davit" ? ["crun", "runc"] : ["runc"];
const FILES = ".dockerenv dev/console etc/hostname etc/hosts etc/resolv.conf etc/mtab";

describe("what an image has in the place of the engine's files is hidden", () => {
  const images = {
    stale: `mkdir dev etc; for f in ${FILES} dev/shm dev/pts proc sys; do echo stale >$f; done`,
    dangling: `mkdir dev etc; for f in ${FILES} dev/shm dev/pts proc sys; do ln -s /run/gone/$f $f; done`,
    linked: `mkdir dev etc; echo stale >real; for f in ${FILES}; do ln -s /real $f; done`,
    "linked-folders": "mkdir real; for f in dev etc proc sys; do ln -s real $f; done",
    ...(ENGINE === "davit" && { folders: `mkdir -p ${FILES}` }),
  };

  test.for(Object.entries(images))("%s", async ([name, script]) => {
    await imageWith(engine, name, script);
    const check = "stat -c %F /.dockerenv /etc/resolv.conf /etc /proc; cat /etc/hostname; readlink /etc/mtab";
    const id = await createWith(engine, ["--hostname=own"], ["sh", "-ec", check], name);
    expect((await engine.docker("start", "-a", id)).split("\n")).toEqual([
      ...["regular empty file", "regular file", "directory", "directory"],
      ...["own", "/proc/mounts"],
    ]);
    expect(await engine.docker("diff", id)).toBe("");
    const copied = await entriesOf((await engine.tryDocker(["cp", `${id}:/etc/hostname`, "-"])).bytes);
    expect(`${copied.get("/hostname").content}`).toBe("own\n");
    const exported = await entriesOf((await engine.tryDocker(["export", id])).bytes);
    expect(exported.get("/etc/hosts")).toMatchObject({ type: "file", size: 0 });
    expect(exported.get("/dev/shm").type).toBe("directory");
  });

  test("but /etc keeps its owner and mode, and a commit keeps the image's link", async () => {
    await imageWith(engine, "own-etc", "mkdir -m 775 etc; ln -s /run/resolv.conf etc/resolv.conf");
    const id = await createWith(engine, [], ["sh", "-c", "stat -c %a /etc; touch /etc/new"], "own-etc");
    expect(await engine.docker("start", "-a", id)).toBe("775");
    const { files } = await readImage(engine, await engine.docker("commit", id));
    expect(files.get("/etc/resolv.conf").linkname).toBe("/run/resolv.conf");
  });

  test("and a build step runs where /proc is no folder", async () => {
    await imageWith(engine, "no-proc", "touch proc; ln -s /gone dev");
    const Dockerfile = "FROM no-proc\nRUN test -e /proc/self -a -c /dev/null";
    const { files } = await readImage(engine, (await build(engine, "classic", [contextOf({ Dockerfile })])).id);
    expect([files.get("/proc").type, files.has("/gone")]).toEqual(["file", false]);
  });

  test("and a build step resolves names without leaving a file behind the link", async () => {
    await imageWith(engine, "resolved", "mkdir etc; ln -s ../run/systemd/stub.conf etc/resolv.conf");
    const Dockerfile = "FROM resolved\nRUN grep -q nameserver /etc/resolv.conf";
    const { id } = await build(engine, "buildx", [contextOf({ Dockerfile })]);
    const { files } = await readImage(engine, id);
    expect(files.get("/etc/resolv.conf").linkname).toBe("../run/systemd/stub.conf");
    expect([...files.keys()].filter((path) => path.startsWith("/run/"))).toEqual([]);
  });
});

describe("behind a dangling link", () => {
  beforeAll(() =>
    imageWith(
      engine,
      "links",
      "for f in volume tmpfs file work sbin; do ln -s ../srv/deep/$f $f; done; ln -s volume twice",
    ),
  );

  test.for(RUNTIMES)("%s makes mount points, the init and the working directory", async (runtime) => {
    const file = `${scratchFolder()}/file`;
    writeFileSync(file, "");
    const mounts = ["-v", "/twice/below", "--tmpfs=/tmpfs", "-v", `${file}:/file`, "--init"];
    const script = "pwd -P; grep -o '/srv/[^ ]*' /proc/mounts | sort";
    const output = await inContainer(engine, [`--runtime=${runtime}`, ...mounts, "-w", "/work"], script, "links");
    const made = ["work", "file", "sbin/docker-init", "tmpfs", "volume/below"];
    expect(output.split("\n")).toEqual(made.map((name) => `/srv/deep/${name}`));
  });

  davitTest("a copy finds a volume before the first start", async () => {
    const id = await createWith(engine, ["-v", "behind:/volume"], ["true"], "links");
    expect((await engine.tryDocker(["cp", "-", `${id}:/volume`], { input: tarOf({ note: "here" }) })).stderr).toBe("");
    expect(await inContainer(engine, ["-v", "behind:/v"], "cat /v/note")).toBe("here");
  });
});

describe.for([
  [-2, 4294967294],
  [-1, 0],
  [2 ** 32 + 5, 5],
])("an owner of %i in an archive is %i", ([given, owner]) => {
  const tar = tarOf({ odd: "" }, { uid: given, gid: given });

  test("when it is copied in", async () => {
    const id = await createWith(engine, [], ["stat", "-c", "%u:%g", "/odd"]);
    expect((await engine.tryDocker(["cp", "-", `${id}:/`], { input: tar })).stderr).toBe("");
    expect(await engine.docker("start", "-a", id)).toBe(`${owner}:${owner}`);
  });

  davitTest("when it is imported, loaded and added", async () => {
    const folder = contextOf({ "odd.tar": tar });
    await engine.docker("import", `${folder}/odd.tar`, "odd");
    await engine.docker("save", "-o", `${folder}/saved`, "odd");
    await engine.docker("rmi", "odd");
    await engine.docker("load", "-i", `${folder}/saved`);
    await onHost(folder, "printf 'FROM busybox\\nCOPY --from=odd /odd /loaded\\nADD odd.tar /' >Dockerfile");
    const { id } = await build(engine, "classic", [folder]);
    expect(await inContainer(engine, [], "echo $(stat -c %u /loaded /odd)", id)).toBe(`${owner} ${owner}`);
  });
});
