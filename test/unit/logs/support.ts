import { mkdtempSync, rmSync } from "node:fs";
import { open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { buffer } from "node:stream/consumers";
import { pino } from "pino";
import { expect, onTestFinished } from "vitest";
import { Logs } from "#core/logs";

export const silent = pino({ level: "silent" });

export const eventually = (read) => expect.poll(read, { timeout: 50_000, interval: 5 });

export function temporaryFolder() {
  const folder = mkdtempSync(`${tmpdir()}/davit-logs-`);
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** A log service and one container for it, whose process the test plays by writing to the FIFOs. */
export function setUp({ Type = "json-file", Config = {}, config = {}, folder = temporaryFolder() } = {}) {
  const defaults = () => ({ Type: "json-file", Config: {} });
  const standby = { hold() {}, release() {} };
  const logs = new Logs({
    runFolder: `${folder}/run`,
    overflowFolder: `${folder}/overflow`,
    defaults,
    standby,
    log: silent,
  });
  const source = {
    id: "c0ffee".repeat(10),
    name: "web",
    imageId: `sha256:${"ab".repeat(32)}`,
    created: "2026-01-01T00:00:00Z",
    config: { Image: "busybox", Tty: false, ...config },
    logConfig: { Type, Config },
    folder: `${folder}/container`,
  };
  const start = async (listener = () => undefined) => {
    const capture = await logs.capture(source, listener);
    const stdout = await open(capture.stdout, "w");
    const stderr = capture.stderr && (await open(capture.stderr, "w"));
    const exit = async () => {
      await Promise.all([stdout.close(), stderr?.close()]);
      await capture.finish();
    };
    return { capture, stdout, stderr, exit };
  };
  const stream = (options = {}, signal = new AbortController().signal) =>
    logs.read(source, { stdout: true, stderr: true, ...options }, signal);
  const entries = async (options = {}) => {
    const groups = logs.entries(source, { stdout: true, stderr: true, ...options }, new AbortController().signal);
    return (await Array.fromAsync(groups)).flat();
  };
  return {
    logs,
    source,
    folder,
    start,
    stream,
    entries,
    bytes: async (options) => buffer(await stream(options)),
    text: async (options) => Buffer.concat((await entries(options)).map(({ text }) => text)).toString(),
    /** One whole run that prints `output`. */
    async print(output) {
      const { stdout, exit } = await start();
      await stdout.writeFile(output);
      await exit();
    },
  };
}

export const numbered = (from, to) => Array.from({ length: to - from }, (_, n) => `line ${from + n}\n`).join("");
