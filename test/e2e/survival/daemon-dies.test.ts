import { existsSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { run, scratchFolder, until } from "../../support/host.ts";
import { rawSession } from "../../support/raw-session.ts";

const engine = useEngine();
const { api } = engine;
const stateOf = async (id) => (await engine.inspect(id)).State;
const fetchPage = () => run("curl", ["-sS", "-m", "30", "http://127.0.0.1:8080/stand-in"]);

davitTest.for([
  ["kill -9", "SIGKILL", []],
  ["a clean stop with --live-restore", "SIGTERM", ["--live-restore"]],
])("after %s, containers run on and are adopted", async ([, signal, args]) => {
  await engine.stop();
  await engine.start(args);
  const shared = scratchFolder();
  await engine.docker("network", "create", "team");
  const flags = ["-di", "--name", "web", "--network", "team", "-p", "8080:80", "--health-cmd", "test ! -e /sick"];
  const quickly = ["--health-interval", "100ms", "--health-retries", "1"];
  const web = await engine.docker(
    "run",
    ...flags,
    ...quickly,
    "busybox",
    "sh",
    "-c",
    "httpd -p 80 -h /etc; echo before; cat",
  );
  const leaving = "echo first; until [ -e /shared/go ]; do sleep 0.05; done; echo last; exit 23";
  const leaver = await engine.run(["sh", "-c", leaving], { Binds: [`${shared}:/shared`] });
  const paused = await engine.run(SLEEPER);
  await engine.docker("pause", paused);
  await until("the server", fetchPage);
  const [before, { Pid }] = [await stateOf(web), await stateOf(leaver)];

  await engine.stop(signal);
  expect(await fetchPage()).toBe("busybox");
  writeFileSync(`${shared}/go`, "");
  await until("the exit", () => !existsSync(`/proc/${Pid}`));
  await engine.start();

  expect(await stateOf(leaver)).toMatchObject({ Status: "exited", ExitCode: 23 });
  expect(await engine.docker("logs", leaver)).toBe("first\nlast");
  expect(await stateOf(web)).toMatchObject({ Status: "running", Pid: before.Pid, StartedAt: before.StartedAt });
  expect(await fetchPage()).toBe("busybox");

  const session = await rawSession(engine, `/containers/${web}/attach?stream=1&stdin=1&stdout=1`);
  session.socket.write("after\n");
  await session.sees("after\n");
  await expect.poll(() => engine.docker("logs", web)).toBe("before\nafter");
  expect(await engine.docker("exec", web, "wget", "-qO-", "http://web/stand-in")).toBe("busybox");
  await engine.docker("exec", web, "touch", "/sick");
  await expect.poll(async () => (await stateOf(web)).Health.Status).toBe("unhealthy");

  expect((await stateOf(paused)).Status).toBe("paused");
  await engine.docker("unpause", paused);
  await engine.docker("rm", "-f", web, leaver, paused);
  await engine.docker("network", "rm", "team");
});

davitTest("a clean stop ends containers, and the next boot applies their policies", async () => {
  const withPolicy = (Name) => engine.run(SLEEPER, { RestartPolicy: { Name } });
  const ids = await Promise.all(["no", "unless-stopped", "unless-stopped", "always"].map(withPolicy));
  const temporary = await engine.run(SLEEPER, { AutoRemove: true });
  await engine.docker("stop", ids[2], ids[3]);
  const { Pid } = await stateOf(ids[0]);

  expect(await engine.stop()).toBe(0);
  expect(existsSync(`/proc/${Pid}`)).toBe(false);
  await engine.start();

  await expect
    .poll(() => Promise.all(ids.map(async (id) => (await stateOf(id)).Status)))
    .toEqual(["exited", "running", "exited", "running"]);
  expect((await api.get(`/containers/${temporary}/json`)).status).toBe(404);
});
