import { writeFileSync } from "node:fs";
import { beforeAll, expect } from "vitest";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { expectMasqueraded, expectReply, expectWorking, startWorkload } from "./behind-firewall.ts";
import { LAN, makeLan, start } from "./namespaces.ts";

// The shapes of rules that other firewalls make. test/heavy runs firewalld and ufw themselves.

const nft = (script) => run("nft", [script]);
const load = async (backend, ...lines) => {
  for (const tool of ["iptables", "ip6tables"])
    await run(`${tool}-${backend}-restore`, ["--wait"], { input: `*filter\n${lines.join("\n")}\nCOMMIT\n` });
};
/** The comment of each of our rules in FORWARD, and the target of each other one. */
const forwardChain = async (tool = "iptables") =>
  Array.from(
    (await run(tool, ["-w", "-S", "FORWARD"])).matchAll(/"(davit:.*)"|-j (\S+)/g),
    ([, a, b]) => a ?? b,
  ).filter((word) => word !== "ACCEPT");
const OURS = ["davit:from-bridges", "davit:to-bridges"];

let lan;
let workload;
const engine = useEngine({
  args: ENGINE === "davit" ? ["--bridge-accept-fwmark", "0x1/0x3"] : [],
  prepare: () => load("nft", ":FORWARD DROP", ":DOCKER-USER -", "-A FORWARD -j DOCKER-USER"),
});
beforeAll(async () => {
  lan = await makeLan();
  for (const address of ["0.0.0.0", "::"]) lan.serve("tcp", 80, { address });
  workload = await startWorkload(engine, "app");
});

davitTest("containers work behind the policy that dockerd leaves, and DOCKER-USER still has its say", async () => {
  await expectWorking(lan, workload);
  expect(await forwardChain()).toEqual(["DOCKER-USER", ...OURS]);
  expect(await run("iptables", ["-S", "DOCKER-USER"])).toBe("-N DOCKER-USER");
  await run("iptables", ["-A", "DOCKER-USER", "-i", "lan0", "-j", "DROP"]);
  expect(await lan.isCutOffFrom(LAN.host, workload.port)).toBe(true);
});

davitTest("rules that are loaded later, as ufw's are, get ours ahead of their logging and rejecting", async () => {
  const chains = ["before", "after-logging", "reject"].map((step) => `ufw-${step}-forward`);
  const hooked = chains.flatMap((chain) => [`:${chain} -`, `-A FORWARD -j ${chain}`]);
  await load("nft", ":FORWARD DROP", ...hooked, "-A ufw-reject-forward -j REJECT");
  await expectWorking(lan, workload);
  expect(await forwardChain("ip6tables")).toEqual([chains[0], ...OURS, ...chains.slice(1)]);
});

davitTest("a bridge of the user's is let through by name, for as long as it has a network", async () => {
  await run("ip", ["link", "add", "mine0", "type", "bridge"]);
  await engine.docker("network", "create", "-o", "com.docker.network.bridge.name=mine0", "mine");
  const container = await start(engine, "--network", "mine");
  expect(await container.ask(LAN.peer, 80)).toBe(LAN.host);
  await engine.docker("rm", "-f", container.id);
  await engine.docker("network", "rm", "mine");
  await expect.poll(() => run("iptables", ["-S"])).not.toContain("mine0");
});

davitTest("an administrator's nftables.conf lets containers through, and a VPN's table is only reported", async () => {
  const forward = "chain forward { type filter hook forward priority 0; policy drop;";
  await nft(`flush ruleset; table inet filter { ${forward} ct state invalid drop; counter log; reject; }; }`);
  await expectWorking(lan, workload);
  expect(await nft("list chain inet filter forward")).toMatch(/invalid drop\s+iifgroup.*\s+oifgroup.*\s+counter/);

  await nft(`table inet vpn { ${forward} }; }`);
  const remedy = () => /table inet vpn drops.*let them through: ([^"]*)/.exec(engine.log())?.[1];
  await expect.poll(remedy).toBeTruthy();
  expect(await workload.client.isCutOffFrom(LAN.peer, 80)).toBe(true);
  await run("sh", ["-ec", remedy()]);
  await expectReply(workload.client, LAN.peer, 80);
  await nft("delete table inet vpn");
});

davitTest("the user's own table can drop and allow, and outlasts a restore of ours", async () => {
  const { server, stranger, port } = workload;
  await nft(`table inet davit-user { chain forward { type filter hook forward priority -1;
    iifname "lan0" meta l4proto tcp ct original proto-dst ${port} drop
    ip saddr ${stranger.ip} ip daddr ${server.ip} meta mark set meta mark | 1
  }; }`);
  const rules = await nft("list table inet davit-user");
  await nft("delete table inet davit");
  await expectMasqueraded(stranger);
  expect(await nft("list table inet davit-user")).toBe(rules);
  expect(await lan.isCutOffFrom(LAN.host, port)).toBe(true);
  await expectReply(stranger, server.ip, 81);
  await nft("delete table inet davit-user");
});

davitTest("iptables-legacy is served too", async () => {
  await load("legacy", "-A FORWARD -j REJECT");
  await expect.poll(() => forwardChain("ip6tables-legacy")).toEqual([...OURS, "REJECT"]);
  await expectReply(workload.client, LAN.peer, 80);
});

davitTest(
  "firewalld is given our bridges, again when it restarts, and keeps the administrator's bindings",
  async () => {
    // Stands in for busctl and firewalld. A file is a binding, and holds its zone.
    const bindings = `${engine.folder}/bindings`;
    const busctl = `#!/bin/sh
    cd ${bindings} && shift 8 && case $1 in
      addInterface) echo "$3" >"$4" ;;
      removeInterface) rm "$4" ;;
      getActiveZones) grep -r . | jq -Rn '[inputs / ":"] | group_by(.[1])
        | {data: [map({(.[0][1]): {interfaces: map(.[0])}}) | add // {}]}' ;;
    esac`;
    writeFileSync(`${engine.folder}/bin/busctl`, busctl, { mode: 0o755 });
    const bound = () => run("sh", ["-c", `cd ${bindings} && grep -r . | sort`]).then((text) => text.split("\n"));
    const loadTable = () =>
      nft(`table inet firewalld; delete table inet firewalld
      table inet firewalld { chain filter_FORWARD { type filter hook forward priority 10; }; }`);
    const expected = [`${workload.bridge}:trusted`, "davit0:dmz", "eth9:trusted"];

    await loadTable();
    await expect.poll(engine.log.bind(engine)).toContain("cannot update the host's firewall: firewalld");
    await run("sh", ["-c", "mkdir $0.new; echo dmz >$0.new/davit0; echo trusted >$0.new/eth9; mv $0.new $0", bindings]);
    await expect.poll(bound).toEqual(expected);
    await run("rm", [`${bindings}/${workload.bridge}`]);
    await loadTable();
    await expect.poll(bound).toEqual(expected);
    await workload.remove();
    await expect.poll(bound).toEqual(expected.slice(1));
  },
);

davitTest(
  "our rules stay for running containers, and otherwise go with the daemon or with --iptables=false",
  async () => {
    const rules = async () => `${await nft("list table inet filter")}${await run("iptables-legacy", ["-w", "-S"])}`;
    const count = async () => (await rules()).split("davit:").length - 1;
    await engine.stop();
    expect(await count()).toBe(0);

    await engine.start(["--live-restore"]);
    const container = await start(engine);
    await expect.poll(count).toBe(4);
    await engine.stop();
    expect(await container.ask(LAN.peer, 80)).toBe(LAN.host);
    await engine.start(["--live-restore", "--iptables=false"]);
    await expect.poll(count).toBe(0);
  },
);
