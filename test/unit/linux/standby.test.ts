import { fork } from "node:child_process";
import { once } from "node:events";
import { closeSync, readdirSync } from "node:fs";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { boundSocket, localPortOf } from "#core/linux/sockets";
import { Standby } from "#core/linux/standby";
import { standbyProcesses } from "../../support/processes.ts";
import { eventually, silent, temporaryFolder } from "../logs/support.ts";

function setUp() {
  const execRoot = temporaryFolder();
  const folder = `${execRoot}/standby`;
  const open = () => Standby.open({ folder, command: ["true"], log: silent });
  onTestFinished(async () => {
    const last = await open();
    await last.finishTakeover();
    await last.close();
  });
  async function runAndKill(role) {
    const daemon = fork(`${import.meta.dirname}/standby-fixture.ts`, [role, folder], { execArgv: [] });
    const [message] = await once(daemon, "message");
    daemon.kill("SIGKILL");
    await once(daemon, "exit");
    return message;
  }
  return { folder, open, runAndKill, processes: (word) => standbyProcesses(execRoot, word) };
}

const greeting = (port) => text(connect(port, "127.0.0.1").end());

test("a socket is served through crashes, and goes back to a daemon while the standby finishes a connection", async () => {
  const { folder, open, runAndKill, processes } = setUp();
  const port = await runAndKill("first");
  expect(await greeting(port)).toBe("standby");
  for (const _ of [1, 2]) await runAndKill("dies during start-up");
  await eventually(() => readdirSync(folder).length).toBe(1);
  const accepted = connect(port, "127.0.0.1");
  await once(accepted, "data");

  const next = await open();
  const [fd] = next.take("port", "web").descriptors;
  await next.finishTakeover();
  const pending = greeting(port);
  const server = createServer((client) => client.end("daemon")).listen({ fd });
  expect(await pending).toBe("daemon");

  next.release("port", "web");
  server.close();
  closeSync(boundSocket("tcp", "127.0.0.1", port));
  expect(await text(accepted.end("still relayed"))).toBe("still relayed");
  await next.close();
  await eventually(processes).toEqual([]);
  expect(readdirSync(folder)).toEqual([]);
});

test("after the standby and its shell were killed, nothing is inherited and the port is free", async () => {
  const { open, runAndKill, processes } = setUp();
  const port = await runAndKill("first");
  await greeting(port);
  process.kill(-processes("davit-standby")[0], "SIGKILL");
  await eventually(() => greeting(port).catch(({ code }) => code)).toBe("ECONNREFUSED");
  const next = await open();
  expect(next.take("port", "web")).toBeUndefined();
  await next.close();
});

test("a standby that does not answer gives its sockets back all the same, and is killed", async () => {
  const { open, runAndKill, processes } = setUp();
  const port = await runAndKill("first");
  await greeting(port);
  process.kill(-processes("davit-standby")[0], "SIGSTOP");
  const next = await open();
  const [fd] = next.take("other", "599").descriptors;
  expect(localPortOf(fd)).toBe(port);
  next.release("other", "599");
  closeSync(fd);
  await next.finishTakeover();
  await next.close();
  closeSync(boundSocket("tcp", "127.0.0.1", port));
  await eventually(processes).toEqual([]);
});
