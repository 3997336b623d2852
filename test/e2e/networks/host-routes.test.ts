import { expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, refusal, setResolvConf, start } from "./namespaces.ts";

const ip = (...lines) => run("ip", ["-batch", "-"], { input: lines.join("\n") });
const RANGES = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"];

const engine = useEngine({
  async prepare() {
    await makeLan();
    await setResolvConf("nameserver 172.18.0.53\n");
    await ip(...RANGES.map((range) => `route add ${range} via ${LAN.peer}`));
  },
});
const inspect = async (name) => (await engine.api.get(`/networks/${name}`)).body;
const subnetOf = async (name) => (await inspect(name)).IPAM.Config[0].Subnet;
const create = async (name) => subnetOf(await engine.docker("network", "create", name));

davitTest("routes to all private ranges stop neither start-up nor new networks, which spare the resolver", async () => {
  expect(await subnetOf("bridge")).toBe("172.17.0.0/16");
  await ip(`route add 172.18.4.0/24 via ${LAN.peer}`);
  expect(await create("app")).toBe("172.18.8.0/22");
  await expect.poll(() => engine.log()).toContain("172.18.8.0/22 is used anyway");
  const container = await start(engine, "--network", "app");
  container.serve("tcp", 80);
  expect(await host.ask(container.ip, 80)).toBe("172.18.8.1");
  await engine.docker("rm", "-f", container.id);
  await engine.docker("swarm", "init", "--advertise-addr", LAN.host);
  await engine.docker("network", "create", "-d", "overlay", "--attachable", "wide");
  await engine.docker("run", "--rm", "--network", "wide", "busybox", "true");
  expect(await subnetOf("docker_gwbridge")).toBe("172.18.12.0/22");
  await engine.docker("swarm", "leave", "--force");
});

davitTest("after a reboot the default bridge moves only to a better subnet", async () => {
  const reboot = () =>
    engine
      .stop()
      .then(() => ip("link delete davit0"))
      .then(() => engine.start());
  const { Id } = await inspect("bridge");
  await reboot();
  expect((await inspect("bridge")).Id).toBe(Id);
  await ip("route delete 192.168.0.0/16");
  await reboot();
  expect(await subnetOf("bridge")).toBe("192.168.0.0/24");
});

davitTest("ranges on a link are never used, those of a tunnel are, and another table's last", async () => {
  await ip("route flush via 192.0.2.2", "route add 172.16.0.0/12 dev lan0", "route add 10.0.0.0/8 dev lan0");
  await ip("addr add 192.168.200.1/16 dev lan0");
  expect(await refusal(engine, "network", "create", "none-left")).toContain("fully subnetted");

  await ip("link add vpn0 up arp off type veth peer name vpn1", "link set vpn1 up");
  await ip("route delete 172.16.0.0/12", "route add 172.16.0.0/12 dev vpn0 table 52");
  expect(await create("shadowed")).toBe("172.17.0.0/16");
  await ip("route replace 10.0.0.0/8 dev vpn0");
  expect(await create("tunnelled")).toBe("10.208.0.0/22");
});
