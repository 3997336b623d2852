import { beforeAll, expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, LAN, makeLan, namespaceOf, start } from "./namespaces.ts";

const engine = useEngine({ args: ["--live-restore"] });
const SECOND = { 4: "192.0.2.77", 6: "2001:db8::77" };
let lan;

beforeAll(async () => {
  lan = await makeLan();
  for (const address of [`${SECOND[4]}/24`, `${SECOND[6]}/64`, "fe80::77/64"])
    await run("ip", ["addr", "add", address, "dev", "lan0", ...(address.includes(":") ? ["nodad"] : [])]);
});

/** The clients' sockets are connected, so a reply from another address never reaches them. */
async function expectReplies(client, addresses, port) {
  for (const address of addresses) {
    for (const transport of ["udp", "tcp"]) {
      const reply = () => client.exchange(transport, address, port, "hello", 2000);
      await expect.poll(reply, { message: `${transport} to ${address}` }).toBeTruthy();
    }
  }
}

async function publish(port, ...flags) {
  const server = await start(engine, "-p", `${port}:80`, "-p", `${port}:80/udp`, ...flags);
  for (const transport of ["udp", "tcp"]) server.serve(transport, 80);
  return server;
}

async function expectRepliesEverywhere(port) {
  const addresses = [LAN.host, LAN.host6, SECOND[4], SECOND[6]];
  await expectReplies(lan, [...addresses, "fe80::77%eth0"], port);
  await expectReplies(host, [...addresses, "127.0.0.1", "127.0.0.2", "::1"], port);
}

davitTest("a server that shares a second network with its client replies through the host", async () => {
  await engine.docker("network", "create", "front");
  await engine.docker("network", "create", "-o", "com.docker.network.bridge.enable_ip_masquerade=false", "back");
  const server = await publish(8001, "--network", "name=front,gw-priority=1", "--network", "back");
  const client = await start(engine, "--network", "back");
  const { front, back } = (await namespaceOf(engine, server.id)).settings.Networks;
  for (const each of [client, server, host]) await expectReplies(each, [SECOND[4], front.Gateway, back.Gateway], 8001);
});

davitTest("replies come from the address that was asked, from the kernel, the daemon and the standby", async () => {
  await publish(8002);
  await expectRepliesEverywhere(8002);
  await engine.stop();
  await expectRepliesEverywhere(8002);
  // Now IPv4 is relayed too.
  await engine.start(["--live-restore", "--iptables=false"]);
  await expectRepliesEverywhere(8002);
  await engine.stop();
  await expectRepliesEverywhere(8002);
  await engine.start();
});
