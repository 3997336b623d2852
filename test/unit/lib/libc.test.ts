import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test } from "vitest";
import { libcCall } from "#core/lib/syscalls/libc";

test("a call that a child's exit interrupts is repeated", async () => {
  const poll = libcCall("int poll(void *, unsigned long, int)");
  const exited = once(spawn("sleep", ["0.05"]), "exit");
  expect(poll(null, 0, 300)).toBe(0);
  await exited;
});
