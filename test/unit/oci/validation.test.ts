import { expect, test } from "vitest";
import { decode } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";
import { rangesOf } from "../../../core/linux/userns/subordinate-ids.ts";
import { containerPartOf, placementOf } from "../../../core/oci/cgroups/placement.ts";
import { readLimitSupport, supportWarnings } from "../../../core/oci/cgroups/support.ts";
import { ociResources } from "../../../core/oci/resources.ts";
import { validateHostConfig } from "../../../core/oci/validate.ts";

const defaults = { runtime: "runc", ipcMode: "private", shmSize: 1 << 26, maskedPaths: ["/proc/kcore"] };

/** A host with cgroup v2 and only these controllers. */
function hostWith(...controllers) {
  const cgroups = { version: 2, mounts: new Map(controllers.map((name) => [name, "/sys/fs/cgroup"])) };
  const limits = readLimitSupport(cgroups);
  return { cgroups, limits, cgroupDriver: "systemd", capabilities: ["CAP_CHOWN"], cgroupNamespaces: true };
}

const admitted = (settings, host = hostWith("memory", "cpu", "pids")) =>
  validateHostConfig(decode(HostConfig, settings), defaults, host);

test("defaults are filled in without a warning", async () => {
  expect(await admitted({ PidsLimit: -1, MemorySwappiness: -1 })).toMatchObject({
    hostConfig: { CgroupnsMode: "private", IpcMode: "private", PidsLimit: null, MaskedPaths: ["/proc/kcore"] },
    warnings: [],
  });
});

test("limits that the kernel lacks are dropped, each with a warning", async () => {
  const wanted = { Memory: 1 << 26, MemorySwappiness: 0, PidsLimit: 5, CpuShares: 5, CpusetCpus: "0", BlkioWeight: 10 };
  const { hostConfig, warnings } = await admitted(wanted, hostWith());
  expect(JSON.stringify(await ociResources(hostConfig))).toBe("{}");
  expect(warnings).toHaveLength(Object.keys(wanted).length);
  expect(supportWarnings(hostWith("cpu", "cpuset", "pids", "io").limits, 2)).toEqual([
    "WARNING: No memory limit support",
    "WARNING: No swap limit support",
  ]);
});

test("settings without an effect here are named in warnings", async () => {
  const { warnings } = await admitted({
    CpuCount: 2,
    KernelMemory: 1 << 26,
    SecurityOpt: ["label:type:x", "apparmor=y"],
  });
  expect(warnings.join("\n")).toMatch(/CpuCount.*KernelMemory.*label=type:x.*profile y/s);
});

test.for([
  [{ CapAdd: ["SYS_TIME"] }, /not supported by your kernel/],
  [{ CgroupParent: "web" }, /valid slice/],
  [{ CgroupParent: "a:b.slice" }, /valid slice/],
  [{ CpuShares: -1 }, /value must be a positive integer/],
  [{ CpuRealtimeRuntime: 5 }, /real-time/],
  [{ IOMaximumIOps: 5 }, /IOMaximumIOps/],
  [{ MaskedPaths: ["proc"] }, /MaskedPaths/],
  [{ Sysctls: { "net/../kernel/panic": "1" } }, /not in a separate/],
  [{ Sysctls: { "net.ipv4/../../kernel/panic": "1" } }, /not in a separate/],
  [{ Sysctls: { "kernel.shmmax": "1" }, IpcMode: "host" }, /host IPC namespace/],
  [{ Ulimits: [{ Name: "nofile", Soft: -1, Hard: 5 }] }, /soft limit/],
])("%j is refused", async ([settings, message]) => {
  await expect(admitted(settings)).rejects.toThrow(message);
});

test("a TCP memory limit that the runtime would ignore is dropped with a warning", async () => {
  const host = hostWith();
  host.limits.kernelMemoryTcp = true;
  const { hostConfig, warnings } = await admitted({ KernelMemoryTCP: 1 << 26 }, host);
  expect([hostConfig.KernelMemoryTCP, ...warnings]).toEqual([undefined, expect.stringMatching(/runc does not set/)]);
});

test("the largest int64 means no limit", async () => {
  const { hostConfig } = await admitted({ Memory: 2 ** 63, PidsLimit: 2 ** 63 });
  expect(await ociResources(hostConfig)).toMatchObject({ memory: { limit: -1, swap: -1 }, pids: { limit: 4194304 } });
});

test("a container's cgroup is found under either driver, also from below", () => {
  expect(placementOf("id", "web", "cgroupfs")).toEqual({ specPath: "/web/id", path: "/web/id" });
  expect(placementOf("id", "-.slice", "systemd").path).toBe("/docker-id.scope");
  const { specPath, path } = placementOf("id", "a-b.slice", "systemd");
  expect([specPath, path]).toEqual(["a-b.slice:docker:id", "/a.slice/a-b.slice/docker-id.scope"]);
  expect(containerPartOf(`${path}/init.scope`, "id")).toBe(path);
  expect(containerPartOf(`${path}/container/init.scope`, "id")).toBe(`${path}/container`);
  expect(containerPartOf("/docker/idle", "id")).toBeUndefined();
});

test("an account's subordinate ranges are laid end to end", () => {
  const text = "# ranges\r\nada:100000:1000\r\nbob:200000:5\r\n\r\n1815:300000:50\r\nzero:0:10";
  expect(rangesOf(text, ["ada", "1815"])).toEqual([
    { containerID: 0, hostID: 100000, size: 1000 },
    { containerID: 1000, hostID: 300000, size: 50 },
  ]);
  expect(() => rangesOf(text, ["zero"])).toThrow(/host's root/);
});

test("a cgroup parent cannot lead above the root", () => {
  expect(placementOf("id", "../../up", "cgroupfs").path).toBe("/up/id");
});
