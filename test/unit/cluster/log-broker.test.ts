import { expect, test } from "vitest";
import { Condition } from "#core/lib/concurrency";
import { LogBroker } from "../../../core/cluster/manager/log-broker.ts";
import { CALLS } from "../../../core/cluster/rpc/protocol.ts";

const task = { id: "t", serviceId: "s", nodeId: "n", status: { State: "running" } };
const query = { kind: "services", target: "s", follow: true };
const line = { taskId: "t", stream: "stdout", time: "1", text: "", attributes: {} };
const openBroker = () => new LogBroker({ state: { tasks: new Map([["t", task]]) }, changed: new Condition() });

test("subscriptions are limited, and one that closes makes room", () => {
  const broker = openBroker();
  const ids = Array.from({ length: 256 }, () => broker.open(query));
  expect(() => broker.open(query)).toThrow("already sending 256");
  broker.close(ids[0]);
  expect(broker.open(query)).toBeTypeOf("string");
  broker.closeAll();
});

test("a node cannot pile up lines behind a slow reader", async () => {
  const broker = openBroker();
  const id = broker.open(query);
  const publish = () => broker.publish("n", { id, lines: [line], done: false });
  await publish();
  const waiting = publish();
  await expect(publish()).rejects.toThrow("have not been read yet");
  broker.closeAll();
  expect(await waiting).toBe(false);
  expect(CALLS.publishLogs[1].safeParse({ id, lines: new Array(5000).fill(line), done: false }).success).toBe(false);
});
