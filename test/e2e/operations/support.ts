import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { Engine } from "../../support/engine.ts";

/** An engine that is not started yet, and that is stopped when the test ends. */
export function engineForTest(options = {}) {
  const engine = new Engine(options);
  onTestFinished(async () => {
    if (engine.running) await engine.stop();
    if (engine.process) expect(engine.defects()).toEqual([]);
  });
  return engine;
}

/** Launches an engine that must refuse to boot, and gives what it said. */
export async function refusalOf(engine, args) {
  engine.launch(args);
  expect(await engine.exited).toBe(1);
  return engine.log();
}

/** One request over TCP. Unlike `fetch`, it can send any Host, Origin or client certificate. */
export function overTcp(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const answered = async (response) =>
      resolve({ status: response.statusCode, headers: response.headers, text: await text(response) });
    (url.startsWith("https") ? httpsRequest : httpRequest)(url, { agent: false, ...options }, answered)
      .on("error", reject)
      .end(body);
  });
}
