// What tools look for outside the API. Each test does what the tool's source does.

import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, tryRun, until } from "../../support/host.ts";
import { standbyProcesses } from "../../support/processes.ts";

const engine = useEngine({ args: ["--live-restore"] });
const [GATEWAY, NODE] = ["10.77.0.1", "10.77.0.9"];

const namespaceOf = async (id) => ["-n", "-t", `${(await engine.inspect(id)).State.Pid}`];
const configPathOf = (id) => `${engine.dataRoot}/containers/${id}/config.v2.json`;
const mountIdPathOf = (id) => `${engine.dataRoot}/image/overlayfs/layerdb/mounts/${id}/mount-id`;
const inMoby = (...args) =>
  run("ctr", ["-a", `${engine.execRoot}/containerd/containerd.sock`, "-n", "moby", ...args], { env: engine.env });

function nameAsFluentBitReadsIt(id) {
  const [line] = readFileSync(configPathOf(id), "utf8").match(/^.*\n/);
  return line.slice(line.indexOf('"Name"') + 9).split('"')[0];
}

davitTest(
  "a cluster's node moves the resolver to its gateway, and it stays there whatever the daemon does",
  async () => {
    await engine.docker("network", "create", "--subnet", "10.77.0.0/24", "--gateway", GATEWAY, "cluster");
    await engine.docker(
      ..."run -d --name node --privileged --network cluster --ip".split(" "),
      NODE,
      "busybox",
      ...SLEEPER,
    );
    const inNode = await namespaceOf("node");
    const moved = (await run("nsenter", [...inNode, "iptables-save"]))
      .replaceAll("-d 127.0.0.11", `-d ${GATEWAY}`)
      .replace(/-A OUTPUT (.*) -j DOCKER_OUTPUT/, "$&\n-A PREROUTING $1 -j DOCKER_OUTPUT")
      .replaceAll("--to-source :53", `--to-source ${GATEWAY}:53`);
    await run("nsenter", [...inNode, "iptables-restore"], { input: `${moved}\n` });

    const inPod = await namespaceOf(await engine.run(SLEEPER, { NetworkMode: "none" }));
    const nodeSide = `ip link add pod type veth peer eth0 netns ${inPod.at(-1)}; ip addr add 10.244.0.1/24 dev pod
    ip link set pod up; echo 1 >/proc/sys/net/ipv4/conf/all/route_localnet`;
    const podSide = "ip addr add 10.244.0.2/24 dev eth0; ip link set eth0 up; ip route add default via 10.244.0.1";
    await run("nsenter", [...inNode, "sh", "-ec", nodeSide]);
    await run("nsenter", [...inPod, "sh", "-ec", podSide]);

    const lookUp = async (where, server) =>
      (await tryRun("nsenter", [...where, "busybox", "nslookup", "-type=A", "node.", server])).stdout;
    const expectAnswers = async () => {
      await expect.poll(() => lookUp(inNode, GATEWAY)).toContain(NODE);
      await expect.poll(() => lookUp(inPod, GATEWAY)).toContain(NODE);
      await expect.poll(() => lookUp(inNode, "127.0.0.11")).toContain(NODE);
    };
    await expectAnswers();
    await engine.stop("SIGKILL");
    await expectAnswers();

    // Without the standby the sockets are lost, and the next daemon must open the same ports.
    const [shell] = standbyProcesses(engine.execRoot, "davit-standby");
    process.kill(-shell, "SIGKILL");
    await until("the sockets to close", async () => (await run("nsenter", [...inNode, "ss", "-Hltun"])) === "");
    await engine.start();
    await expectAnswers();

    await run("nsenter", [...inNode, "iptables", "-t", "nat", "-F"]);
    await expect.poll(() => lookUp(inNode, "127.0.0.11")).toContain(NODE);
  },
);

davitTest("only a container that may change its firewall gets the chains", async () => {
  await engine.docker("network", "create", "plain");
  const rulesOf = async (settings) => {
    const id = await engine.run(SLEEPER, { NetworkMode: "plain", ...settings });
    return run("nsenter", [...(await namespaceOf(id)), "iptables-save"]);
  };
  expect(await rulesOf({})).not.toContain("DOCKER");
  expect(await rulesOf({ CapAdd: ["net_admin"] })).toMatch(/-A DOCKER_OUTPUT .* -p tcp .*--dport 53 -j DNAT/);
});

test("log shippers find a container's name, image and labels in a file that only root reads", async () => {
  const id = await engine.run(SLEEPER, {}, { Labels: { team: "blue" }, Env: ["PASSWORD=x"] });
  const { Name, Image, LogPath } = await engine.inspect(id);
  const Config = { Image: "busybox", Labels: { team: "blue" }, Env: expect.arrayContaining(["PASSWORD=x"]) };
  expect(JSON.parse(readFileSync(configPathOf(id), "utf8"))).toMatchObject({ ID: id, Name, Image, LogPath, Config });
  expect(statSync(configPathOf(id)).mode & 0o777).toBe(0o600);
  await engine.docker("rename", id, "store");
  expect(nameAsFluentBitReadsIt(id)).toBe("store");
});

davitTest("cAdvisor finds a container's layer, also of one that an earlier release started", async () => {
  const id = await engine.run(SLEEPER, {}, { Labels: { Name: "not this" } });
  const expectFound = async () => {
    expect(JSON.parse(await inMoby("containers", "info", id)).Spec.root.path).toContain(id);
    await expect.poll(() => readFileSync(mountIdPathOf(id), "utf8")).toBe(id);
    await expect.poll(() => nameAsFluentBitReadsIt(id)).toBe((await engine.inspect(id)).Name.slice(1));
  };
  await expectFound();

  await engine.stop();
  await inMoby("containers", "delete", id);
  for (const path of [configPathOf(id), mountIdPathOf(id), `${engine.dataRoot}/image`])
    rmSync(path, { recursive: true });
  await engine.start();
  await expectFound();

  await engine.docker("rm", "-f", id);
  await expect.poll(() => inMoby("containers", "ls", "-q")).not.toContain(id);
  await expect.poll(() => existsSync(mountIdPathOf(id))).toBe(false);
});
