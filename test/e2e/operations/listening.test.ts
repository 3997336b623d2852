import { once } from "node:events";
import { copyFileSync, statSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { apiClient } from "../../support/api-client.ts";
import { certificateIn, makeCertificate, pemsOf, tlsFlags } from "../../support/certificates.ts";
import { davitTest, ENGINE, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, until } from "../../support/host.ts";
import { engineForTest, overTcp, refusalOf } from "./support.ts";

/** An address of this throwaway host that is not loopback's. */
const NETWORK_ADDRESS = "192.0.2.1";
beforeAll(() => run("ip", ["address", "add", `${NETWORK_ADDRESS}/32`, "dev", "lo"]));

describe.runIf(ENGINE === "davit")("plain TCP", () => {
  const FRIEND = "https://dashboard.example";
  const hosts = ["unix:///run/more/second.sock", "tcp://:2375", "tcp://[::1]:2375", `tcp://${NETWORK_ADDRESS}`];
  const engine = useEngine({
    pull: false,
    args: [...hosts.flatMap((host) => ["-H", host]), "--tlsverify=false", "-G", "daemon", "--api-cors-header", FRIEND],
  });
  const statusOf = async (path, headers, method = "GET", host = "127.0.0.1") =>
    (await overTcp(`http://${host}:2375${path}`, { method, headers })).status;

  davitTest("every address answers, sockets belong to the group, and info warns", async () => {
    for (const host of ["127.0.0.1", "[::1]", NETWORK_ADDRESS])
      expect(await statusOf("/_ping", {}, "GET", host)).toBe(200);
    const { Warnings } = (await apiClient("/run/more/second.sock").get("/info")).body;
    expect(Warnings).toContainEqual(expect.stringMatching(/tcp:\/\/192.0.2.1 .*anyone who can reach it/));
    expect(await run("stat", ["-c", "%U:%G %a", "/run/more/second.sock"])).toBe("root:daemon 660");
  });

  davitTest.for([
    { Origin: "https://other.example" },
    { Origin: "null" },
    { Origin: "http://127.0.0.1:8080" },
    { Host: "rebound.example:2375" },
    { Host: "rebound.example:2375", Origin: "http://rebound.example:2375" },
    { Host: "localhost.example:2375" },
    { "Sec-Fetch-Site": "cross-site" },
  ])("a page's request with %j is refused, also where it would take over the connection", async (headers) => {
    expect(await statusOf("/info", headers)).toBe(403);
    expect(await statusOf("/volumes/prune", headers, "POST")).toBe(403);
    expect(await statusOf("/containers/any/attach/ws", { ...headers, Upgrade: "websocket" })).toBe(403);
  });

  davitTest("its own page, links to it, and programs are let through", async () => {
    expect(await statusOf("/volumes/prune", { Origin: "http://127.0.0.1:2375" }, "POST")).toBe(200);
    expect(await statusOf("/docs", { "Sec-Fetch-Site": "cross-site" })).toBe(200);
    expect(await statusOf("/info", { Host: "localhost:9999" })).toBe(200);
    // Dashboards pass a browser's headers on to the Unix socket.
    expect((await engine.api.post("/volumes/prune", undefined, { Origin: "https://other.example" })).status).toBe(200);
  });

  davitTest("on a network, programs may use any name, and browsers may not", async () => {
    const named = { Host: "docker:2375" };
    expect(await statusOf("/info", named, "GET", NETWORK_ADDRESS)).toBe(200);
    expect(await statusOf("/info", { ...named, "User-Agent": "Mozilla/5.0" }, "GET", NETWORK_ADDRESS)).toBe(403);
  });

  davitTest("only --api-cors-header gives CORS", async () => {
    const ask = (method, Origin) => overTcp("http://127.0.0.1:2375/info", { method, headers: { Origin } });
    const allowed = { "access-control-allow-origin": FRIEND };
    expect(await ask("OPTIONS", FRIEND)).toMatchObject({ status: 204, headers: allowed });
    expect(await ask("GET", FRIEND)).toMatchObject({ status: 200, headers: allowed });
    expect((await ask("OPTIONS", "https://other.example")).headers).not.toHaveProperty("access-control-allow-origin");
  });

  davitTest("headers past the limit and text that is not HTTP get a message", async () => {
    const send = (request) =>
      text(
        connect(engine.socket)
          .on("error", () => {})
          .end(request),
      );
    const withHeader = (bytes) => `GET /_ping HTTP/1.1\r\nConnection: close\r\nX-Big: ${"x".repeat(bytes)}`;
    expect((await engine.api.send("GET", "/_ping", undefined, { "X-Big": "x".repeat(1_000_000) })).status).toBe(200);
    expect(await send(withHeader(1024 * 1024))).toMatch(/^HTTP\/1.1 431 .*limit of 1048576 bytes/s);
    expect(await send("hello there\r\n\r\n")).toMatch(/^HTTP\/1.1 400 .*"malformed HTTP request/s);
  });
});

davitTest("an open network address, a taken port and an unknown group each stop the boot", async () => {
  const squatter = createServer().listen(2380, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  expect(await refusalOf(engineForTest(), ["-H", `tcp://${NETWORK_ADDRESS}:2381`])).toContain("--tlsverify=false");
  expect(await refusalOf(engineForTest(), ["-H", "tcp://:2380"])).toMatch(/tcp:\/\/:2380.*already in use/);
  expect(await refusalOf(engineForTest(), ["-G", "no-such-group"])).toContain('there is no group "no-such-group"');
});

describe("TLS with client certificates", () => {
  const folder = scratchFolder("tls");
  for (const name of ["ca", "stranger"]) makeCertificate(folder, name);
  for (const name of ["server", "renewed", "alice"])
    makeCertificate(folder, name, { address: NETWORK_ADDRESS, authority: "ca" });
  const flagsOf = (name) => tlsFlags(folder, name, NETWORK_ADDRESS);
  const engine = useEngine({ args: [...flagsOf("server"), "--debug"] });
  const pems = (name) => pemsOf(certificateIn(folder, name));
  const as = (name) => ({ ca: pems("ca").cert, ...(name && pems(name)) });
  const ping = (options) => overTcp(`https://${NETWORK_ADDRESS}:2376/_ping`, options);

  test("only a client that the authority vouches for gets in", async () => {
    expect((await ping(as("alice"))).text).toBe("OK");
    await expect(ping(as())).rejects.toThrow();
    await expect(ping(as("stranger"))).rejects.toThrow();
  });

  test("an attached stream carries input, its end, and the output after it", async () => {
    const input = "0123456789abcdef".repeat(65536);
    const command = ["run", "--rm", "-i", "--network=none", "busybox", "sh", "-c", "cat; echo -n after"];
    const { stdout, code } = await engine.tryDocker([...flagsOf("alice"), ...command], { input });
    expect({ code, intact: stdout === `${input}after` }).toEqual({ code: 0, intact: true });
  });

  davitTest("the client's name is known, and SIGHUP picks up a renewed certificate", async () => {
    await ping(as("alice"));
    await expect.poll(() => engine.log()).toContain('"user":"alice"');
    for (const part of ["", "-key"]) copyFileSync(`${folder}/renewed${part}.pem`, `${folder}/server${part}.pem`);
    engine.process.kill("SIGHUP");
    await until("the reload", () => engine.log().includes("settings reloaded"));
    const shown = [];
    await ping({ ...as("alice"), checkServerIdentity: (_, { subject }) => void shown.push(subject.CN) });
    expect(shown).toEqual(["renewed"]);
  });

  davitTest("a wrong key, or an authority that is no certificate, stops the boot", async () => {
    writeFileSync(`${folder}/junk.pem`, "junk");
    const refusal = (flag) => refusalOf(engineForTest(), [...flagsOf("server"), flag]);
    expect(await refusal(`--tlskey=${folder}/alice-key.pem`)).toContain("alice-key.pem as the tlskey of");
    expect(await refusal(`--tlscacert=${folder}/junk.pem`)).toContain("junk.pem as tlscacert");
  });
});

describe("socket activation", () => {
  const activatedOn = (...addresses) => ["systemd-socket-activate", ...addresses.flatMap((address) => ["-l", address])];

  davitTest("the first client starts the daemon, and systemd's sockets stay when it stops", async () => {
    const engine = engineForTest();
    // The engine's own --host names the first by its path, and fd:// takes the second.
    engine.prefix = activatedOn(engine.socket, "127.0.0.1:2390");
    await engine.start(["-H", "fd://"]);
    expect((await overTcp("http://127.0.0.1:2390/_ping")).status).toBe(200);
    expect((await overTcp("http://127.0.0.1:2390/_ping", { headers: { Origin: "http://a.example" } })).status).toBe(
      403,
    );
    expect(await engine.stop()).toBe(0);
    expect(statSync(engine.socket).isSocket()).toBe(true);
  });

  davitTest("a passed socket on a network is held to the same rule", async () => {
    const engine = engineForTest();
    engine.prefix = activatedOn(engine.socket, `${NETWORK_ADDRESS}:2391`);
    await expect(engine.start(["-H", "fd://"])).rejects.toThrow("fd:// would give root on this host");
    expect(await refusalOf(engineForTest(), ["-H", "fd://"])).toContain("systemd passed no such socket");
  });
});
