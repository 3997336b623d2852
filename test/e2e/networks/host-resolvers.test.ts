import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { beforeAll, expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";
import { overlayEtc, run } from "../../support/host.ts";
import { host, LAN, makeLan, start } from "./namespaces.ts";

const RESOLVED = "/run/systemd/resolve";
const ANSWER = { stub: "203.0.113.53", local: "203.0.113.1", lan: "203.0.113.2", linkLocal: "203.0.113.6" };
const remove = () => rmSync("/etc/resolv.conf", { force: true, recursive: true });
function replace(text) {
  remove();
  writeFileSync("/etc/resolv.conf", text);
}

/** In one step, as systemd-resolved does it. */
function setUpstreams(text) {
  writeFileSync(`${RESOLVED}/new`, text);
  renameSync(`${RESOLVED}/new`, `${RESOLVED}/resolv.conf`);
}

let onNetwork;
const engine = useEngine({ args: ["--live-restore"], prepare: () => overlayEtc().then(() => replace("")) });
beforeAll(async () => {
  const lan = await makeLan();
  lan.serveDns(LAN.peer, ANSWER.lan);
  await run("ip", ["addr", "add", "fe80::1/64", "dev", "lan0", "nodad"]);
  await lan.run("ip", "addr", "add", "fe80::53/64", "dev", "eth0", "nodad");
  lan.serveDns("fe80::53%eth0", ANSWER.linkLocal);
  host.serveDns("127.0.0.53", ANSWER.stub);
  host.serveDns("127.0.0.1", ANSWER.local);
  await engine.docker("network", "create", "app");
  onNetwork = await start(engine, "--network", "app");
});

const settingsOf = async ({ id }) =>
  (await engine.docker("exec", id, "cat", "/etc/resolv.conf")).split("\n").filter((line) => /^\w/.test(line));
async function expectAnswer(container, answer, message) {
  for (const transport of ["udp", "tcp"])
    await expect.poll(() => container.resolve("outside.test", "A", { transport }), { message }).toEqual([answer]);
}

davitTest("with systemd-resolved, only the default bridge is given the servers behind the stub", async () => {
  mkdirSync(RESOLVED, { recursive: true });
  writeFileSync(`${RESOLVED}/stub-resolv.conf`, "nameserver 127.0.0.53\noptions edns0 trust-ad\nsearch .\n");
  setUpstreams(`nameserver ${LAN.peer}\nnameserver fe80::53%900\nsearch corp.test\n`);
  remove();
  symlinkSync(`..${RESOLVED}/stub-resolv.conf`, "/etc/resolv.conf");
  await expectAnswer(onNetwork, ANSWER.stub);
  const [onBridge, onHost] = [await start(engine), await start(engine, "--network", "host")];
  expect(await settingsOf(onBridge)).toEqual([`nameserver ${LAN.peer}`, "search corp.test"]);
  expect(await settingsOf(onHost)).toEqual(["nameserver 127.0.0.53", "options edns0 trust-ad"]);
  const input = `FROM busybox\nRUN grep -x "nameserver ${LAN.peer}" /etc/resolv.conf`;
  await run("docker", ["build", "-"], { env: engine.env, input });

  // Running containers follow the host to another network, even one with no server that they can reach.
  setUpstreams("nameserver 192.0.2.9\n");
  await expect.poll(() => settingsOf(onBridge), { interval: 300 }).toEqual(["nameserver 192.0.2.9"]);
  setUpstreams("nameserver fe80::53%900\n");
  await expect.poll(() => settingsOf(onBridge), { interval: 300 }).toContain("nameserver 127.0.0.11");
  await expectAnswer(onBridge, ANSWER.stub);
});

/** Each has another answer than the one before. */
const FORMS = [
  ["a zone by name", () => replace("nameserver fe80::53%lan0\n"), ANSWER.linkLocal],
  ["no file", remove, ANSWER.local],
  ["a zone by index", () => replace("nameserver fe80::53%900\r\noptions timeout:x odd\r\n"), ANSWER.linkLocal],
  ["a dangling link", () => [remove(), symlinkSync("/run/gone/resolv.conf", "/etc/resolv.conf")], ANSWER.local],
  ["a zone that is gone", () => replace(`nameserver fe80::53%gone0\nnameserver ${LAN.peer}`), ANSWER.lan],
  ["a folder", () => [remove(), mkdirSync("/etc/resolv.conf")], ANSWER.local],
  ["a closed port first", () => replace("nameserver 127.0.0.9\nnameserver ::ffff:127.0.0.53\n"), ANSWER.stub],
  ["the unspecified address", () => replace("nameserver 0.0.0.0\n"), ANSWER.local],
];

davitTest("the daemon and the standby follow the host's resolv.conf through all of its forms", async () => {
  for (const [name, apply, answer] of FORMS) {
    apply();
    await expectAnswer(onNetwork, answer, name);
  }
  expect(await settingsOf(await start(engine))).toContain("nameserver 127.0.0.11");
  await engine.stop();
  for (const [name, apply, answer] of FORMS) {
    apply();
    await expectAnswer(onNetwork, answer, `${name}, in the standby`);
  }
  await engine.start();
});
