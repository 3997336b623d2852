import { closeSync, constants, openSync, readSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { receiveDatagrams } from "../../support/datagram-receiver.ts";
import { davitTest } from "../../support/engine.ts";
import { run, scratchFolder, until } from "../../support/host.ts";
import { engineForTest, overTcp } from "./support.ts";

davitTest("a stall is logged with the open requests and counted, and the watchdog is fed", async () => {
  const received = receiveDatagrams("/run/watchdog.sock");
  const pings = () => received().filter((message) => `${message}` === "WATCHDOG=1").length;
  const env = { NOTIFY_SOCKET: "/run/watchdog.sock", WATCHDOG_USEC: "2000000" };
  const engine = await engineForTest({ env, args: ["--metrics-addr=127.0.0.1:9323"] }).start();
  const events = await engine.api.open("GET", "/events");
  await expect.poll(pings).toBeGreaterThan(1);

  engine.process.kill("SIGSTOP");
  // This is the stall itself, not a wait for something.
  await sleep(1500);
  const beforeResuming = pings();
  engine.process.kill("SIGCONT");
  await expect.poll(pings).toBeGreaterThan(beforeResuming);
  await expect
    .poll(() => engine.log())
    .toMatch(/"durationMs":\d{4,},.*"newest":\[.*"GET \/events"\].*the event loop stalled/);
  const { text } = await overTcp("http://127.0.0.1:9323/metrics");
  const samplesUpTo = (bound) =>
    Number(text.split(`event_loop_delay_seconds_bucket{le="${bound}"} `)[1].split("\n")[0]);
  expect(samplesUpTo("+Inf")).toBeGreaterThan(samplesUpTo("1"));
  events.destroy();
});

davitTest("a log that nobody reads holds up no request, and says afterwards how many lines it lost", async () => {
  const fifo = `${scratchFolder()}/log`;
  await run("mkfifo", [fifo]);
  const reader = openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK);
  const engine = await engineForTest({ args: ["--debug"], prefix: ["sh", "-c", `exec "$@" 2>${fifo}`, "sh"] }).start();
  for (let n = 0; n < 100; n++) expect((await engine.api.get(`/${"x".repeat(30_000)}`)).status).toBe(404);

  let log = "";
  const room = Buffer.alloc(1 << 16);
  await until("the notice", () => {
    log += room.toString("utf8", 0, readSync(reader, room));
    return /\d+ lines are missing here/.test(log);
  });
  closeSync(reader);
});
