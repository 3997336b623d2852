import { expect } from "vitest";
import { host, LAN, start } from "./namespaces.ts";

let nextPort = 8100;

/** Two containers on a new network with IPv6, one of which publishes a port, and one on the default bridge. */
export async function startWorkload(engine, name) {
  const port = nextPort++;
  await engine.docker("network", "create", "--ipv6", name);
  const published = ["-p", `${port}:80`, "-p", `${port}:80/udp`];
  const server = await start(engine, "--network", name, "--network-alias", "server", ...published);
  for (const address of ["0.0.0.0", "::"]) {
    server.serve("udp", 80, { address });
    for (const each of [80, 81]) server.serve("tcp", each, { address });
  }
  const [client, stranger] = [await start(engine, "--network", name), await start(engine)];
  const bridge = `br-${(await engine.api.get(`/networks/${name}`)).body.Id.slice(0, 12)}`;
  const remove = async () => {
    await engine.docker("rm", "-f", server.id, client.id, stranger.id);
    await engine.docker("network", "rm", name);
  };
  return { port, server, client, stranger, bridge, remove };
}

/** Waits until a packet gets through. A firewall that has just changed may drop the first ones. */
export const expectReply = (from, address, port, transport = "tcp") =>
  expect
    .poll(() => from.exchange(transport, address, port, "hello", 1000), { message: `${address}:${port}` })
    .toBeTruthy();

/** Masquerading shows that Davit's own table is whole. */
export const expectMasqueraded = (container) =>
  expect.poll(() => container.exchange("tcp", LAN.peer, 80, "hello", 1000).then(String)).toBe(LAN.host);

/** `lan` must serve port 80. */
export async function expectWorking(lan, { port, server, client, stranger }) {
  for (const container of [client, stranger]) await expectMasqueraded(container);
  await expectReply(client, LAN.peer6, 80);
  expect(await client.resolve("server")).toEqual([server.ip]);
  for (const address of [server.ip, server.ip6]) await expectReply(client, address, 81);
  for (const address of [LAN.host, LAN.host6]) {
    for (const transport of ["tcp", "udp"]) await expectReply(lan, address, port, transport);
  }
  for (const from of [server, client, stranger]) await expectReply(from, LAN.host, port);
  await expectReply(host, "127.0.0.1", port);

  const forbidden = [
    [stranger, server.ip],
    [lan, server.ip],
    [lan, server.ip6],
  ];
  expect(await Promise.all(forbidden.map(([from, to]) => from.isCutOffFrom(to, 81)))).toEqual([true, true, true]);
}
