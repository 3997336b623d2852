import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, tryRun } from "../../support/host.ts";

const engine = useEngine();
const store = `${engine.dataRoot}/store/data.mdb`;

davitTest(
  "a store that is damaged or gone is refused with what to do, and a backup of it brings all back",
  async () => {
    await engine.docker("run", "--name=app", "busybox", "sh", "-c", "echo precious >/file");
    await engine.stop();
    const backup = readFileSync(store);
    for (const [reason, damage] of [
      ["it is empty", () => writeFileSync(store, "")],
      ["it is cut short", () => writeFileSync(store, backup.subarray(0, 3 * 4096))],
      ["its header is overwritten", () => writeFileSync(store, Buffer.alloc(backup.length))],
      ["its page \\d+ is overwritten", () => writeFileSync(store, Buffer.from(backup).fill(0, 2 * 4096))],
      ["it is missing", () => rmSync(store)],
    ]) {
      damage();
      engine.launch();
      expect(await engine.exited).toBe(1);
      expect(engine.log()).toMatch(new RegExp(`the store ${store} is damaged: ${reason}.* from a backup`));
    }
    writeFileSync(store, backup);
    await engine.start();
    expect(await engine.docker("cp", "app:/file", "-")).toContain("precious");
  },
);

davitTest("a member of group 0 can read no file that holds a running container's variables", async () => {
  await engine.run(SLEEPER, {}, { Env: ["PASSWORD=correct-horse"] });
  const search = ["-rlsD", "skip", "--exclude-dir=rootfs", "correct-horse"];
  const files = (await run("sh", ["-c", 'grep "$@" || true', "sh", ...search, engine.dataRoot, engine.execRoot])).split(
    "\n",
  );
  expect(files).toContain(store);
  const asUser = ["--reuid=1000", "--regid=0", "--clear-groups"];
  expect((await tryRun("setpriv", [...asUser, "grep", ...search, ...files])).stdout).toBe("");
});
