import { closeSync } from "node:fs";
import { beforeAll, expect } from "vitest";
import { boundSocket } from "#core/linux/sockets";
import { davitTest, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { host, setResolvConf, start } from "./namespaces.ts";

beforeAll(() => setResolvConf("nameserver 127.0.0.53\n"));
const engine = useEngine({ args: ["--live-restore"] });
let web;
let client;
beforeAll(async () => {
  host.serveDns("127.0.0.53", "203.0.113.5");
  await engine.docker("network", "create", "shop");
  const ports = ["-p", "[::1]:8080:80", "-p", "[::1]:8080:80/udp"];
  web = await start(engine, "--name", "old", "--network", "shop", "--network-alias", "front", ...ports);
  client = await start(engine, "--network", "shop", "--link", "front:linked", "--dns", web.ip);
  await engine.docker("rename", "old", "web");
  web.serveDns(web.ip, "203.0.113.9");
  for (const transport of ["tcp", "udp"]) web.serve(transport, 80);
});

async function expectService() {
  for (const transport of ["udp", "tcp"]) {
    for (const name of ["web", "front.shop", "linked"])
      expect(await client.resolve(name, "A", { transport }), name).toEqual([web.ip]);
    expect(await web.resolve("outside.test", "A", { transport })).toEqual(["203.0.113.5"]);
    expect(await client.resolve("outside.test", "A", { transport })).toEqual(["203.0.113.9"]);
    expect(await host.ask("::1", 8080, transport)).toBeTruthy();
    expect(() => boundSocket(transport, "::1", 8080)).toThrow("address already in use");
  }
}

davitTest.each(["SIGKILL", "SIGTERM"])("names and relayed ports outlast %s, and the takeover", async (signal) => {
  await engine.stop(signal);
  await expectService();
  let isUp = false;
  const started = engine.start().then(() => (isUp = true));
  // A relayed datagram's reply is lost if it comes just as the relay changes hands, so that is not asked for here.
  while (!isUp) {
    for (const transport of ["udp", "tcp"]) {
      expect(await client.resolve("web", "A", { transport })).toEqual([web.ip]);
      expect(await web.resolve("outside.test", "A", { transport })).toEqual(["203.0.113.5"]);
    }
    expect(await host.ask("::1", 8080)).toBeTruthy();
  }
  await started;
  await expectService();
  expect(engine.log()).not.toContain("the standby reported");
});

davitTest("a connection that the standby has accepted goes on under the next daemon", async () => {
  await engine.stop("SIGKILL");
  const connection = host.connect("::1", 8080);
  await host.ask("::1", 8080);
  await engine.start();
  connection.write("hello");
  expect(`${await connection.toArray()}`).toMatch(/^\d+\./);
});

davitTest("a port that was taken over is free as soon as its container is gone", async () => {
  await engine.docker("rm", "-f", "web");
  for (const transport of ["tcp", "udp"]) closeSync(boundSocket(transport, "::1", 8080));
});

davitTest("a swarm's services keep their names and ports", async () => {
  await run("ip", ["link", "add", "swarm0", "up", "type", "veth", "peer", "name", "swarm1"]);
  await run("ip", ["address", "add", "192.0.2.1/24", "dev", "swarm0"]);
  await engine.docker("swarm", "init", "--advertise-addr", "192.0.2.1");
  await engine.docker("network", "create", "-d", "overlay", "--attachable", "mesh");
  const server = ["busybox", "nc", "-ll", "-p", "80", "-e", "sh", "-c", "read -n5 word; echo served"];
  await engine.docker("service", "create", "-d", "--name", "api", "--network", "mesh", "-p", "8090:80", ...server);
  const visitor = await start(engine, "--network", "mesh");
  await expect.poll(() => host.ask("::1", 8090)).toBe("served\n");
  const addresses = await visitor.resolve("api");
  expect(addresses).toEqual([expect.stringMatching(/^10\./)]);

  await engine.stop("SIGKILL");
  let isUp = false;
  let _started;
  do {
    expect(await visitor.resolve("api")).toEqual(addresses);
    expect(await host.ask("::1", 8090)).toBe("served\n");
    _started ??= engine.start().then(() => (isUp = true));
  } while (!isUp);
  expect(await visitor.resolve("api")).toEqual(addresses);
  expect(await host.ask("::1", 8090)).toBe("served\n");
});
