import { readdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { run, tryRun } from "./host.ts";
import { openFilesOf } from "./processes.ts";

/** The most network namespaces that the daemon makes ahead. */
const SPARE_NAMESPACES = 8;
/** Each spare namespace holds a few, and the pool may be fuller than it was. */
const DESCRIPTOR_SLACK = 3 * SPARE_NAMESPACES;

/**
 * The pool may also be emptier than it was. Work that is done this often cannot hide a leak of one descriptor each time.
 * In an emulated guest that would take hours, and what a guest changes, such as cgroups, shows at once.
 */
export const REPEATS_TO_SHOW_A_LEAK = process.env.GUEST ? 2 : 2 * DESCRIPTOR_SLACK + 1;

const lines = (text) => text.split("\n").filter(Boolean);
const find = async (...args) => lines((await tryRun("find", args)).stdout);

/** Counts everything that a container takes from the host. Pools that are filled ahead make some counts non-zero. */
export async function holdings(engine) {
  const ctr = ["--address", `${engine.execRoot}/containerd/containerd.sock`, "--namespace", "davit"];
  const listed = async (...args) => lines(await run("ctr", [...ctr, ...args], { env: engine.env }));
  const mounts = lines(readFileSync("/proc/self/mountinfo", "utf8"));
  return {
    mounts: mounts.filter((line) => !line.includes(" nsfs ")).length,
    namespaces: mounts.filter((line) => line.includes(" nsfs ")).length,
    veths: lines(await run("ip", ["-o", "link", "show", "type", "veth"])).length,
    cgroups: (
      await find(
        "/sys/fs/cgroup",
        "-type",
        "d",
        "-regex",
        ".*[0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f].*",
      )
    ).length,
    fifos: (await find(engine.execRoot, "-type", "p")).length,
    descriptors: openFilesOf(engine.process.pid).length,
    snapshots: (await listed("snapshots", "ls")).filter((line) => line.includes("Active")).length,
    tasks: (await listed("containers", "ls", "-q")).length,
    mobyRecords: lines(await run("ctr", [...ctr.with(-1, "moby"), "containers", "ls", "-q"], { env: engine.env }))
      .length,
    shims: lines((await tryRun("pgrep", ["containerd-shim"])).stdout).length,
    folders: (
      await find(`${engine.dataRoot}/containers`, `${engine.dataRoot}/rootfs`, "-mindepth", "1", "-maxdepth", "1")
    ).length,
  };
}

/** What the host holds beyond what it did `before`, with no container left. */
export async function excessOver(engine, before) {
  const { mounts, fifos, descriptors, namespaces, veths, ...counts } = await holdings(engine);
  return {
    ...counts,
    mounts: Math.max(0, mounts - before.mounts),
    fifos: Math.max(0, fifos - before.fifos),
    descriptors: Math.max(0, descriptors - before.descriptors - DESCRIPTOR_SLACK),
    namespaces: Math.max(0, namespaces - SPARE_NAMESPACES),
    veths: Math.max(0, veths - SPARE_NAMESPACES),
  };
}

/** Waits until there is no such excess. It shows leaked descriptors only after `REPEATS_TO_SHOW_A_LEAK` repeats. */
export async function expectNothingLeaked(engine, before) {
  await expect
    .poll(() => excessOver(engine, before), { interval: 250 })
    .toEqual(Object.fromEntries(Object.keys(before).map((name) => [name, 0])));
}

/** The blobs, unfinished blobs and snapshots on Davit's disk. */
function storedFiles(engine) {
  const folders = [
    "content.v1.content/blobs/sha256",
    "content.v1.content/ingest",
    "snapshotter.v1.overlayfs/snapshots",
  ];
  return folders.flatMap((folder) => {
    try {
      return readdirSync(`${engine.dataRoot}/containerd/io.containerd.${folder}`).sort();
    } catch {
      return [];
    }
  });
}

/** Gives a function that lists the stored files that have come since this call. */
export function watchStoredFiles(engine) {
  const before = new Set(storedFiles(engine));
  return () => storedFiles(engine).filter((name) => !before.has(name));
}
