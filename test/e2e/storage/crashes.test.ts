import { readdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { editTable } from "../../support/crashes.ts";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { createWith, inContainer, onHost } from "./helpers.ts";

const engine = useEngine();
const { api } = engine;
const mountedBelow = (folder) =>
  readFileSync("/proc/self/mountinfo", "utf8")
    .split("\n")
    .filter((line) => line.split(" ")[4]?.startsWith(`${engine.dataRoot}/${folder}`)).length;
const mountCounts = () => ["volumes/", "mounts/", "rootfs/image-mount"].map(mountedBelow);

const markAsBeingRemoved = (name) =>
  editTable(engine, "volumes", (table) =>
    table.put(name, JSON.stringify({ ...JSON.parse(table.get(name)), removing: true })),
  );

davitTest("a killed daemon takes over the volumes and mounts of its containers", async () => {
  await engine.docker("volume", "create", "-o", "type=tmpfs", "-o", "device=tmpfs", "--label", "a=b", "memory");
  await inContainer(engine, ["-v", "parts:/v"], "mkdir /v/a; echo part > /v/a/file");
  const mounts = ["src=memory,dst=/m", "src=parts,dst=/p,volume-subpath=a", "type=image,src=busybox,dst=/i"];
  const id = await createWith(
    engine,
    mounts.flatMap((mount) => ["--mount", mount]),
    SLEEPER,
  );
  await engine.docker("start", id);
  await engine.docker("exec", id, "touch", "/m/kept");
  const volume = (await api.get("/volumes/memory")).body;

  await engine.stop("SIGKILL");
  await engine.start();

  expect((await api.get("/volumes/memory")).body).toEqual(volume);
  expect((await api.delete("/volumes/parts")).status).toBe(409);
  expect(await inContainer(engine, ["-v", "memory:/m"], "ls /m")).toBe("kept");
  expect(await engine.docker("exec", id, "cat", "/p/file", "/i/etc/stand-in")).toBe("part\nbusybox");
  expect(mountCounts().slice(0, 2)).toEqual([1, 1]);
  await engine.docker("rm", "-f", id);
  await expect.poll(mountCounts).toEqual([0, 0, 0]);
  expect(await onHost(engine.dataRoot, "ls mounts")).toBe("");
  await engine.docker("volume", "rm", "memory", "parts");
});

davitTest("start-up finishes or clears what a crash left half done, and loses no data", async () => {
  for (const name of ["doomed", "half-seeded", "half-moved"]) await engine.docker("volume", "create", name);
  await engine.docker("volume", "create", "-o", "type=tmpfs", "-o", "device=tmpfs", "idle");
  const [unstored, used, released, waiting] = await Promise.all(
    [1, 2, 3, 4].map(() => createWith(engine, ["-v", "/v"])),
  );
  const kept = await Promise.all(
    [used, released, waiting].map(async (id) => (await engine.inspect(id)).Mounts[0].Name),
  );
  await engine.docker("start", "-a", used);
  await engine.docker("rm", released);
  await engine.stop();

  await markAsBeingRemoved("doomed");
  await editTable(engine, "containers", (table) => Promise.all([unstored, used].map((id) => table.remove(id))));
  await onHost(
    engine.dataRoot,
    `mkdir -p mounts/subpath.gone.1 users; touch users/file; mount --bind users mounts/subpath.gone.1; cd volumes
    mkdir -p .trash-1/_data unacknowledged/_data restored/_data half-seeded/_seeding half-moved/_seeded
    touch {.trash-1,restored,doomed,half-moved}/_data/file half-seeded/_seeding/torn half-moved/_seeded/rest
    mount -t tmpfs none idle/_data`,
  );
  await engine.start();

  const left = [...kept, "half-moved", "half-seeded", "idle", "restored"].sort();
  expect((await api.get("/volumes")).body.Volumes.map(({ Name }) => Name).sort()).toEqual(left);
  await expect.poll(() => readdirSync(`${engine.dataRoot}/volumes`).sort()).toEqual(left);
  expect(mountCounts()).toEqual([0, 0, 0]);
  expect(await onHost(engine.dataRoot, "ls users")).toBe("file");
  const flags = ["-v", "restored:/r", "-v", "half-seeded:/usr", "-v", "half-moved:/mnt"];
  expect(await inContainer(engine, flags, "echo /r/* /usr/* /mnt/*")).toBe("/r/file /usr/bin /mnt/file /mnt/rest");
});

davitTest("removing a volume stops at a mount inside it", async () => {
  await engine.docker("volume", "create", "host-mount");
  await onHost(
    engine.dataRoot,
    "mkdir mine volumes/host-mount/_data/sub; touch mine/file; mount --bind mine volumes/host-mount/_data/sub",
  );
  expect((await api.delete("/volumes/host-mount")).text).toContain("something is mounted in it");
  expect(await onHost(engine.dataRoot, "ls mine; umount volumes/host-mount/_data/sub")).toBe("file");
  expect((await api.delete("/volumes/host-mount")).status).toBe(204);
});

davitTest("a removal that start-up cannot finish leaves the volume listed", async () => {
  await engine.docker("volume", "create", "stuck");
  await engine.stop();
  await markAsBeingRemoved("stuck");
  await onHost(engine.dataRoot, "mkdir volumes/stuck/_data/sub; mount -t tmpfs none volumes/stuck/_data/sub");
  await engine.start();
  await expect.poll(async () => (await api.get("/volumes/stuck")).status).toBe(200);
  await onHost(engine.dataRoot, "umount volumes/stuck/_data/sub");
  expect((await api.delete("/volumes/stuck")).status).toBe(204);
});
