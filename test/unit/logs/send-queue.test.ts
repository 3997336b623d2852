import { expect, onTestFinished, test } from "vitest";
import { invalid } from "#core/lib/errors";
import { SendQueue } from "../../../core/logs/drivers/send-queue.ts";
import { eventually } from "./support.ts";

const HOUR = 3_600_000;

/** `answer` is awaited for each batch. */
function queueWith(settings = {}, answer = (_items) => {}) {
  const [sent, errors] = [[], []];
  const queue = new SendQueue({
    ...{ maxItems: 1e6, batch: { items: 3, bytes: 1e6 }, delayMs: HOUR, waitsForRoom: true },
    retry: { retries: Infinity, delayMs: () => HOUR },
    send: async (items) => void sent.push((await answer(items)) ?? items),
    reportError: (message) => errors.push(message),
    ...settings,
  });
  onTestFinished(() => queue.close());
  return { queue, sent, errors };
}

test("a batch goes when it is full, when its time is up, or at a flush", async () => {
  const { queue, sent } = queueWith();
  await queue.add("abcd");
  await eventually(() => sent).toEqual([["a", "b", "c"]]);
  await queue.flush();
  expect(sent[1]).toEqual(["d"]);

  const timed = queueWith({ delayMs: 1 });
  await timed.queue.add("a");
  await eventually(() => timed.sent).toEqual([["a"]]);
});

test("batches keep to their bytes, and a larger item goes alone", async () => {
  const { queue, sent } = queueWith({ batch: { items: 3, bytes: 1000 } });
  await queue.add([{ length: 600 }, { length: 2000 }, { length: 600 }, { length: 600 }]);
  await queue.flush();
  expect(sent.map((batch) => batch.length)).toEqual([1, 1, 1, 1]);
});

test("a slow collector is waited for and loses nothing", async () => {
  const gate = Promise.withResolvers();
  const { queue, sent, errors } = queueWith({ maxItems: 2 }, () => gate.promise);
  const adding = queue.add("abcde");
  expect(await Promise.race([adding, new Promise((resolve) => setTimeout(resolve, 20, "waiting"))])).toBe("waiting");
  gate.resolve();
  await adding;
  await queue.flush();
  expect([sent.flat().join(""), errors]).toEqual(["abcde", []]);
});

test("a collector that fails holds nobody up, and gets what was kept once it is back", async () => {
  let isDown = true;
  const { queue, sent, errors } = queueWith({ maxItems: 2 }, () =>
    isDown ? Promise.reject(new Error("down")) : undefined,
  );
  await queue.add("abcde");
  isDown = false;
  await queue.flush();
  expect(sent).toEqual([["a", "b"]]);
  expect(errors.join()).toMatch(/try again: down.*being dropped/);
});

test("a flush gives up after one more attempt, but a refused batch costs only itself", async () => {
  const down = queueWith({}, () => Promise.reject(new Error("down")));
  await down.queue.add("abcdefg");
  await down.queue.flush();
  expect(down.errors.at(-1)).toMatch(/lost output: down/);

  const picky = queueWith({}, (items) => (items.includes("b") ? Promise.reject(invalid("no b")) : undefined));
  await picky.queue.add("abcd");
  await picky.queue.flush();
  expect(picky.sent).toEqual([["d"]]);
});

test("bytes are bounded for each queue and for all together, and a close frees them", async () => {
  const gate = Promise.withResolvers();
  const filled = async () => {
    const made = queueWith({ waitsForRoom: false }, () => gate.promise);
    await made.queue.add(Array(40).fill({ length: 1 << 20 }));
    return made;
  };
  const queues = [];
  for (let count = 0; count < 5; count++) queues.push(await filled());
  for (const { queue } of queues.splice(0, 2)) queue.close();
  queues.push(await filled());
  gate.resolve();
  await Promise.all(queues.map(({ queue }) => queue.flush()));
  expect(queues.map(({ sent }) => sent.flat().length)).toEqual([16, 16, 1, 16]);
});
