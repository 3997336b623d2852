import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { errorOf } from "../../support/api-client.ts";
import { tarOf } from "../../support/costly-inputs.ts";
import { ENGINE, useEngine } from "../../support/engine.ts";
import { serve } from "../../support/servers.ts";

/** Accepts connections and says nothing. `open` counts those whose client still lives. */
async function silentServer() {
  const state = { open: 0, accepted: 0 };
  const server = createServer((socket) => {
    state.open++;
    state.accepted++;
    socket.on("error", () => {}).on("close", () => state.open--);
    socket.resume();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return Object.assign(state, { host: `127.0.0.1:${server.address().port}` });
}

// A stand-in for ssh, which like ssh does not end when its input does.
const GIT_SSH_COMMAND = `f() { exec bash -c "exec cat 0<>/dev/tcp/127.0.0.1/$2"; }; f`;

describe.runIf(ENGINE === "davit")("a build that fetches", () => {
  const env = { GIT_HTTP_LOW_SPEED_TIME: "2", GIT_SSH_COMMAND, GIT_SSH_VARIANT: "plink" };
  const engine = useEngine({ pull: false, env, args: ["--storage-timeout", "2"] });
  const buildFrom = (url) => engine.api.post(`/build?remote=${url}`, Buffer.alloc(0));

  test.each(["git", "ssh", "https"])("gives up on a silent %s server, and leaves no process", async (scheme) => {
    const server = await silentServer();
    expect(errorOf(await buildFrom(`${scheme}://${server.host}/a.git`))).toContain("nothing was received for 2 s");
    await expect.poll(() => server.open).toBe(0);
    expect(server.accepted).toBe(1);
  });

  test("may take longer over a download than a file call may", async () => {
    const { host } = await serve(async (_, response) => {
      response.write("a");
      await sleep(3000);
      response.end("b");
    });
    const context = tarOf({ Dockerfile: `FROM scratch\nADD http://${host}/file /` });
    expect(errorOf(await engine.api.post("/build", context))).toBeUndefined();
  });

  test("leaves no process when the daemon is killed", async () => {
    const server = await silentServer();
    const building = buildFrom(`ssh://${server.host}/a.git`).catch(() => {});
    await expect.poll(() => server.accepted).toBe(1);
    await engine.stop("SIGKILL");
    await building;
    await expect.poll(() => server.open).toBe(0);
    await engine.start();
  });
});
