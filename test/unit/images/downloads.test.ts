import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Content } from "../../../core/containerd/stores/content.ts";
import { Downloads } from "../../../core/images/transfer/downloads.ts";

test("a pull that is cancelled as its blob is handed over cleans up only after the download's lease is gone", async () => {
  const order = [];
  const [releasing, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const stores = { leases: { create: async () => "own", addBlob: async () => {} }, content: { has: async () => true } };
  const release = async () => {
    releasing.resolve();
    await released.promise;
    order.push("the download's lease is gone");
  };
  const downloads = new Downloads(stores, () => ({ downloads: 1 }), release);
  const repository = { retain: () => new DisposableStack() };
  const cancel = new AbortController();
  const fetching = downloads
    .fetch(repository, { digest: "sha256:a", size: 1 }, "pull", {}, cancel.signal)
    .catch(() => order.push("the pull cleans up"));

  await releasing.promise;
  cancel.abort();
  await nextTurn();
  released.resolve();
  await fetching;
  expect(order).toEqual(["the download's lease is gone", "the pull cleans up"]);
});

test("a write that containerd refuses before its first reply is awaited names the cause", async () => {
  // As grpc-js ends a call: the stream ends, and the error is only emitted.
  const call = Object.assign(new Readable({ objectMode: true, read() {} }), { write() {}, cancel() {} });
  async function* chunks() {
    call.push(null);
    call.emit("error", Object.assign(new Error(), { code: 2, details: "no space left on device" }));
    yield Buffer.from("a");
  }
  await expect(new Content({ duplexEncoded: () => call }).write(chunks(), "lease")).rejects.toThrow("no space left");
});
