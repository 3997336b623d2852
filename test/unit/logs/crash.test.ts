import { fork, spawn } from "node:child_process";
import { once } from "node:events";
import {
  appendFileSync,
  closeSync,
  constants,
  globSync,
  openSync,
  readdirSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { wallClock } from "#core/lib/syscalls/clock";
import { makeFifo, writeFifo } from "#core/linux/fifo";
import { openStandby } from "../../../core/daemon/wiring/standby.ts";
import { FifoReader } from "../../../core/logs/capture/fifo-reader.ts";
import { Spool } from "../../../core/logs/capture/spool.ts";
import { encodeLines } from "../../../core/logs/file/encode.ts";
import { OverflowCursor } from "../../../core/logs/overflow/cursor.ts";
import { standbyProcesses } from "../../support/processes.ts";
import { eventually, numbered, setUp, silent } from "./support.ts";

const KILLS = Number(process.env.KILLS ?? 8);

async function startDaemon(action, { folder, source }) {
  const args = [action, folder, JSON.stringify(source)];
  const daemon = fork(`${import.meta.dirname}/doomed-daemon.ts`, args, { execArgv: [] });
  // A test that fails must not leave the daemon's holder behind.
  onTestFinished(() => {
    daemon.kill("SIGKILL");
    return dismissStandby(folder);
  });
  const [fifos] = await once(daemon, "message");
  return { fifos, kill: () => daemon.kill("SIGKILL") && once(daemon, "exit") };
}

const write = (fifo, text) => new Promise((resolve) => fifo.write(text, resolve));
const close = (fifo) => once(fifo.destroy(), "close");

async function dismissStandby(folder) {
  const standby = await openStandby(folder, silent);
  await standby.finishTakeover();
  await standby.close();
}

async function recover({ logs, source, folder }) {
  const capture = await logs.resume(source, () => undefined);
  await logs.sweep();
  await dismissStandby(folder);
  await capture.finish();
}

const holdersOf = (folder) => standbyProcesses(folder, "davit-standby");

test("a container that exits while no daemon runs keeps its last output, and no holder stays behind", async () => {
  const setup = setUp();
  const daemon = await startDaemon("capture", setup);
  const stdout = writeFifo(daemon.fifos.stdout);
  await write(stdout, "whole\nhal");
  await eventually(setup.text).toBe("whole\n");
  await daemon.kill();
  await write(stdout, "f\nlast words");
  await close(stdout);
  // A daemon that dies again at once must hand everything on.
  await (await startDaemon("resume", setup)).kill();
  await eventually(() => holdersOf(setup.folder).length).toBe(1);

  await recover(setup);
  expect(await setup.text()).toBe("whole\nhalf\nlast words");
  expect(readdirSync(`${setup.folder}/run`)).toEqual([]);
  await eventually(() => holdersOf(setup.folder)).toEqual([]);
});

test("a holder that is killed is replaced", async () => {
  const setup = setUp();
  const daemon = await startDaemon("capture", setup);
  await eventually(() => holdersOf(setup.folder).length).toBe(1);
  const [first] = holdersOf(setup.folder);
  process.kill(Number(first), "SIGKILL");
  await eventually(() => holdersOf(setup.folder).some((pid) => pid !== first)).toBe(true);
  await daemon.kill();
  const stdout = writeFifo(daemon.fifos.stdout);
  await write(stdout, "kept\n");
  await close(stdout);
  await recover(setup);
  expect(await setup.text()).toBe("kept\n");
});

test("kills in the middle of a flood lose no line and double none", { timeout: 20_000 * KILLS }, async () => {
  const setup = setUp({ Type: "local", Config: { "max-size": "2m", "max-file": "100000" }, config: { Tty: false } });
  let daemon = await startDaemon("capture", setup);
  let flooding = true;
  const flood = async (path) => {
    const fifo = writeFifo(path);
    let [lines, held] = [0, ""];
    for (; flooding || lines < 10_000; lines += 500) {
      // Writes end in the middle of a line, as they do from a real process.
      const text = held + numbered(lines, lines + 500);
      held = text.slice(-3);
      await write(fifo, text.slice(0, -3));
      await sleep(5);
    }
    await write(fifo, held);
    await close(fifo);
    return lines;
  };
  const floods = Promise.all([flood(daemon.fifos.stdout), flood(daemon.fifos.stderr)]);
  for (let kill = 0; kill < KILLS; kill++) {
    await sleep((kill * 37) % 61);
    await daemon.kill();
    daemon = await startDaemon("resume", setup);
  }
  flooding = false;
  const [outLines, errLines] = await floods;
  await daemon.kill();
  await recover(setup);

  setup.source.config.Tty = true;
  expect((await setup.bytes({ stderr: false })).equals(Buffer.from(numbered(0, outLines)))).toBe(true);
  expect((await setup.bytes({ stdout: false })).equals(Buffer.from(numbered(0, errLines)))).toBe(true);
});

// Random kills seldom land inside an append, so these three moments are staged.
test.each([
  ["before", 0],
  ["in the middle of", 0.75],
  ["just after", 1],
])("a kill %s an append leaves each line once", async (_, share) => {
  const setup = setUp();
  await setup.print("earlier\n");
  const reader = new FifoReader("stdout", `${setup.folder}/run/${setup.source.id}.stdout`);
  onTestFinished(() => reader.close());
  writeFileSync(reader.path, "one\ntwo\nrest");
  await reader.read().next();

  const batch = { stream: "stdout", ...reader.backlog.peek() };
  const { lines } = encodeLines(batch, { attributes: {}, binary: false }, Infinity);
  const path = setup.logs.pathOf(setup.source);
  const { size } = statSync(path);
  reader.backlog.recordAppend([size, size + lines.length, batch.ends.at(-1)]);
  appendFileSync(path, lines.subarray(0, lines.length * share));

  await recover(setup);
  expect(await setup.text()).toBe("earlier\none\ntwo\nrest");
});

test("release 0.1's holder is dismissed, and what it held is logged", async () => {
  const setup = setUp();
  const [control, stdout] = [`${setup.folder}/run/keeper-1-1`, `${setup.folder}/run/${setup.source.id}.stdout`];
  for (const path of [control, stdout]) makeFifo(path);
  const [input, held] = [openSync(control, "r+"), openSync(stdout, constants.O_RDONLY | constants.O_NONBLOCK)];
  const exited = once(spawn("sh", ["-c", "read _"], { stdio: [input, "ignore", "ignore", held] }), "exit");
  writeFileSync(stdout, "held\n");
  for (const fd of [input, held]) closeSync(fd);
  await recover(setup);
  await exited;
  expect(await setup.text()).toBe("held\n");
  expect(readdirSync(`${setup.folder}/run`)).toEqual([]);
});

test("lines that the standby saves keep their times, and their order between the streams", async () => {
  const setup = setUp();
  const daemon = await startDaemon("capture", setup);
  const fifos = [writeFifo(daemon.fifos.stdout), writeFifo(daemon.fifos.stderr)];
  await daemon.kill();
  const folder = `${setup.folder}/overflow`;
  const savedBytes = () => globSync(`${folder}/*[0-9]`).reduce((sum, file) => sum + statSync(file).size, 0);
  const bounds = [wallClock()];
  for (const line of [0, 1, 2, 3]) {
    await write(fifos[line % 2], `${line}\n`);
    await eventually(savedBytes).toBe(2 * line + 2);
    bounds.push(wallClock());
    // Times are kept to a tenth of a second.
    await sleep(110);
  }
  await Promise.all(fifos.map(close));
  await recover(setup);
  const entries = await setup.entries();
  expect(entries.map(({ text }) => `${text}`).join("")).toBe("0\n1\n2\n3\n");
  expect(entries.filter(({ time }, line) => time < bounds[line] || time > bounds[line + 1])).toEqual([]);
  await eventually(() => readdirSync(folder)).toEqual([]);
});

test.each([0, 5, 8])("a kill with %i of 8 saved bytes moved into the spool leaves each line once", async (moved) => {
  const setup = setUp();
  const fifo = `${setup.folder}/run/${setup.source.id}.stdout`;
  const spool = new Spool(`${fifo}.spool`);
  spool.put(Buffer.from("ze"));
  {
    using cursor = OverflowCursor.create(fifo, setup.folder);
    writeFileSync(cursor.file, "logged\nro\none\ntwo\n");
    cursor.write("logged\n".length, spool.end);
  }
  spool.put(Buffer.from("ro\none\nt").subarray(0, moved));
  await recover(setup);
  expect(await setup.text()).toBe("zero\none\ntwo\n");
});
