// Runs on a throwaway host: prints the figures of the row that argv names as JSON, or without one the names of all rows.
import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import dns from "dns-packet";
import { filtersQuery } from "../support/api-client.ts";
import { COSTLY_INPUTS } from "../support/costly-inputs.ts";
import { Engine, SLEEPER } from "../support/engine.ts";
import {
  DISK_FAULTS,
  HARMLESS_FAULTS,
  inTarget,
  noisyContainers,
  RELAYED,
  RESOLVER,
  repeating,
  startFloodTarget,
} from "../support/faults.ts";
import { holdConnections, sendDatagrams } from "../support/floods.ts";
import { overlayEtc } from "../support/host.ts";
import { giveOwnDisk } from "../support/hung-storage.ts";
import { megabytesOf } from "../support/processes.ts";

const DURATION_MS = 8000;

/** A disk fault alone would touch nothing, so clients go on changing things, and a container on writing. */
const underLoad = (fault) => async (engine) => {
  const parts = new AsyncDisposableStack();
  parts.use(await noisyContainers(engine, 1, "while :; do seq 1000; sleep 0.01; done"));
  parts.use(
    repeating(8, () =>
      engine.api.post("/containers/create", { Image: "busybox", Cmd: ["true"] }).then(() => sleep(100)),
    ),
  );
  parts.use(await fault(engine));
  return parts;
};

const ROWS = {
  ...Object.fromEntries(Object.entries(DISK_FAULTS).map(([name, fault]) => [name, underLoad(fault)])),
  ...HARMLESS_FAULTS,
  ...Object.fromEntries(COSTLY_INPUTS.map(([name, send]) => [name, (engine) => repeating(8, () => send(engine))])),
  "regular expressions up to the limit"(engine) {
    const name = Array.from({ length: 11 }, (_, index) => `^x{900}${index}`);
    return repeating(8, () => engine.api.get(`/networks?${filtersQuery({ name })}`));
  },
  async "a huge /etc/hosts"(engine) {
    await engine.docker("exec", "witness", "sh", "-c", 'yes "" | head -c 4000000 >>/etc/hosts');
    return repeating(1, async () => {
      for (const action of ["connect", "disconnect"]) await engine.docker("network", action, "flooded", "witness");
    });
  },
  async "DNS queries that nobody answers"(engine) {
    createSocket("udp4").bind(53, "127.0.0.53");
    const query = dns.encode({ type: "query", id: 7, questions: [{ name: "silent.test", type: "A" }] });
    return sendDatagrams(RESOLVER, query, { sockets: 50, prefix: await inTarget(engine) });
  },
  "10,000 relayed connections": () => holdConnections(RELAYED, 10_000, { padding: 1024 }),
  "10,000 API connections": (engine) =>
    holdConnections({ path: engine.socket }, 10_000, { text: "GET /events HTTP/1.1\r\nHost: x\r\n\r\n" }),
  "endless headers": (engine) =>
    holdConnections({ path: engine.socket }, 1200, { text: "GET /_ping HTTP/1.1\r\nX: ", padding: 900_000 }),
  async "connections to port 2377"(engine) {
    await engine.docker("swarm", "init", "--advertise-addr=127.0.0.1");
    return holdConnections({ host: "127.0.0.1", port: 2377 }, 5000);
  },
  "log output of 30 containers": (engine) => noisyContainers(engine, 30, "sleep 3; yes a line of output"),
  "log output without a newline": (engine) => noisyContainers(engine, 1, "cat /dev/zero"),
  "log output byte by byte": (engine) => noisyContainers(engine, 1, "yes | dd bs=1"),
  async "log followers that never read"(engine) {
    const parts = new AsyncDisposableStack();
    const [id] = parts.use(await noisyContainers(engine, 1, "yes a line of output")).ids;
    const request = `GET /containers/${id}/logs?stdout=1&follow=1 HTTP/1.1\r\nHost: x\r\n\r\n`;
    parts.use(await holdConnections({ path: engine.socket }, 500, { text: request }));
    return parts;
  },
};

async function measure(row) {
  await overlayEtc();
  writeFileSync("/etc/resolv.conf", "nameserver 127.0.0.53\n");
  const engine = new Engine({ env: { DAVIT_CHECK_RESPONSES: "" } });
  await giveOwnDisk(engine, "1G", "-N", "4096");
  await engine.start();
  await engine.docker("run", "-d", "--name=witness", "busybox", ...SLEEPER);
  await startFloodTarget(engine);

  const pinger = spawn(process.execPath, [`${import.meta.dirname}/pinger.ts`, engine.socket], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  await once(pinger.stdout, "data");
  const printed = text(pinger.stdout);
  await using _fault = await row(engine);
  await sleep(DURATION_MS);
  pinger.stdin.end();
  return { ...JSON.parse(await printed), peakMb: megabytesOf(engine.process.pid, "VmHWM") };
}

const [name] = process.argv.slice(2);
process.stdout.write(JSON.stringify(name ? await measure(ROWS[name]) : Object.keys(ROWS)), () => process.exit(0));
