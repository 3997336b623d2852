import { spawn } from "node:child_process";
import { once } from "node:events";
import { beforeAll, expect } from "vitest";
import { expectWorking, startWorkload } from "../e2e/networks/behind-firewall.ts";
import { LAN, makeLan } from "../e2e/networks/namespaces.ts";
import { davitTest, useEngine } from "../support/engine.ts";
import { overlayEtc, PEERS, run, scratchFolder, until } from "../support/host.ts";

// Debian's own firewalld and ufw. They are only unpacked, and seen by the throwaway host alone.
// FIREWALL_DEBS names a folder of packages to unpack over them, such as a newer firewalld.

const INSTALL = `
  for deb in ${PEERS}/firewalls/*.deb \${FIREWALL_DEBS:+"$FIREWALL_DEBS"/*.deb}; do dpkg-deb -x "$deb" root; done
  [ ! -d root/lib ] || cp -a root/lib root/usr/
  cp -a root/etc /
  mount -t overlay -o "lowerdir=$PWD/root/usr:/usr" usr /usr
  mount -t tmpfs tmpfs /var/log
  cp /usr/share/ufw/iptables/*.rules /usr/share/ufw/ufw.conf /etc/ufw/
  sed -i '/^IPT_SYSCTL=/d; /^IPT_MODULES=/d' /etc/default/ufw
  mkdir /run/dbus
  dbus-daemon --system --fork --nopidfile`;

let lan;
beforeAll(async () => {
  await overlayEtc();
  await run("sh", ["-ec", INSTALL], { cwd: scratchFolder("packages") });
  lan = await makeLan();
  for (const address of ["0.0.0.0", "::"]) lan.serve("tcp", 80, { address });
});
const engine = useEngine();

const ufw = (...args) => run("/usr/sbin/ufw", args);
const firewallCmd = (...args) => run("/usr/bin/firewall-cmd", args);

let firewalld;
async function startFirewalld() {
  firewalld = spawn("/usr/sbin/firewalld", ["--nofork", "--nopid"], { stdio: "ignore" });
  await until("firewalld", () => firewallCmd("--state"));
}
const stopFirewalld = () => firewalld.kill() && once(firewalld, "exit");

/** Turns a firewall on under running containers, takes it through `steps`, and then starts a daemon behind it. */
async function survives({ turnOn, steps, rules }) {
  const earlier = await startWorkload(engine, "earlier");
  for (const step of [turnOn, ...steps]) {
    await step();
    await expectWorking(lan, earlier);
  }
  await earlier.remove();
  expect(await rules()).not.toContain(earlier.bridge);
  await engine.stop();
  expect(await rules()).not.toContain("davit");

  await engine.start();
  const later = await startWorkload(engine, "later");
  expect(await later.client.ask(LAN.peer, 80)).toBe(LAN.host);
  await expectWorking(lan, later);
  expect(await rules()).toContain("davit");
  return later;
}

davitTest("ufw", { timeout: 600_000 }, async () => {
  const turnOn = () => ufw("--force", "enable");
  const steps = [() => ufw("reload"), () => ufw("disable"), turnOn, () => ufw("default", "reject", "routed")];
  const rules = async () => `${await run("iptables", ["-S"])}${await run("ip6tables", ["-S"])}`;
  const workload = await survives({ turnOn, steps, rules });
  await ufw("route", "deny", "from", LAN.peer);
  expect(await lan.isCutOffFrom(LAN.host, workload.port)).toBe(true);
  await ufw("disable");
  await workload.remove();
});

davitTest.for(["nftables", "iptables"])("firewalld on %s", { timeout: 600_000 }, async (backend) => {
  await run("nft", ["flush ruleset"]);
  await run("sed", ["-i", `s/^FirewallBackend=.*/FirewallBackend=${backend}/`, "/etc/firewalld/firewalld.conf"]);
  const reloads = ["--reload", "--complete-reload"].map((flag) => () => firewallCmd(flag));
  const steps = [...reloads, () => stopFirewalld().then(startFirewalld)];
  const rules = () => (backend === "nftables" ? firewallCmd("--get-active-zones") : run("iptables", ["-S"]));
  await (await survives({ turnOn: startFirewalld, steps, rules })).remove();
  await stopFirewalld();
});
