import { describe, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { actionsOf, eventsOf } from "../../support/history.ts";
import { until } from "../../support/host.ts";
import { rawSession } from "../../support/raw-session.ts";

const engine = useEngine();
const { api } = engine;
const policy = (Name, MaximumRetryCount = 0) => ({ NetworkMode: "none", RestartPolicy: { Name, MaximumRetryCount } });
const inspectWhen = (id, holds) =>
  until("the container", () => engine.inspect(id).then((found) => holds(found) && found));
const MS = 1e6;

describe.concurrent("restart policies", () => {
  test("on-failure gives up after its count, with growing pauses", async () => {
    const id = await engine.run(["false"], policy("on-failure", 3));
    expect(await inspectWhen(id, ({ State }) => State.Status === "exited")).toMatchObject({
      RestartCount: 3,
      State: { ExitCode: 1 },
    });
    const starts = (await eventsOf(engine, id)).filter(({ Action }) => Action === "start");
    expect(starts).toHaveLength(4);
    expect(starts[3].timeNano - starts[2].timeNano).toBeGreaterThan(350 * MS);
  });

  test("on-failure leaves a success alone", async () => {
    const id = await engine.run(["true"], policy("on-failure"));
    await api.post(`/containers/${id}/wait`);
    expect(await engine.inspect(id)).toMatchObject({ RestartCount: 0, State: { Status: "exited" } });
  });

  test.each([
    ["always", "stop"],
    ["unless-stopped", "kill"],
  ])("%s restarts a success, until %s cancels the pending restart", async (name, action) => {
    const id = await engine.run(["true"], policy(name));
    await inspectWhen(id, ({ State, RestartCount }) => State.Restarting && RestartCount >= 5);
    expect((await api.post(`/containers/${id}/${action}`)).status).toBe(204);
    await inspectWhen(id, ({ State }) => State.Status === "exited");
  });

  test("attach to a restarting container is 409", async ({ expect }) => {
    const id = await engine.run(["true"], policy("always"));
    await expect
      .poll(async () => (await rawSession(engine, `/containers/${id}/attach?stdout=1`)).head)
      .toMatch(/^HTTP\/1.1 409/);
  });

  test("update changes the policy of a running container", async () => {
    const id = await engine.run(SLEEPER, policy("no"));
    await engine.docker("update", "--restart", "always", id);
    process.kill((await engine.inspect(id)).State.Pid, "SIGKILL");
    await inspectWhen(id, ({ State, RestartCount }) => State.Status === "running" && RestartCount === 1);
  });

  test("a process that answers a signal by exiting stays stopped", async () => {
    const id = await engine.run(["sh", "-c", "trap 'exit 7' USR1; echo ready; sleep 1000 & wait"], policy("always"));
    await until("its trap", async () => (await engine.docker("logs", id)) === "ready");
    await engine.docker("kill", "-s", "USR1", id);
    expect(await inspectWhen(id, ({ State }) => State.FinishedAt > "2")).toMatchObject({
      RestartCount: 0,
      State: { Status: "exited", ExitCode: 7 },
    });
  });

  test("--rm after a failed start reports the failure once", async () => {
    const { stderr } = await engine.tryDocker(["run", "--rm", "--network=none", "--user=nonesuch", "busybox"]);
    expect(stderr.match(/unable to find user/g)).toHaveLength(1);
  });

  davitTest("a reload signal leaves the policy in force", async () => {
    const id = await engine.run(SLEEPER, policy("always"));
    await engine.docker("kill", "-s", "WINCH", id);
    process.kill((await engine.inspect(id)).State.Pid, "SIGKILL");
    expect((await inspectWhen(id, ({ State }) => State.FinishedAt > "2")).RestartCount).toBe(1);
  });
});

describe.concurrent("health checks", () => {
  const checked = (Test, rest = {}, Labels = {}) =>
    engine.run(
      SLEEPER,
      { NetworkMode: "none" },
      { Healthcheck: { Test, Interval: 100 * MS, ...rest }, Labels, StopTimeout: 0 },
    );
  const healthWhen = async (id, holds) => (await inspectWhen(id, ({ State }) => holds(State.Health))).State.Health;

  test("the status follows the check, and only changes are announced", async ({ expect }) => {
    const id = await checked(["CMD", "test", "!", "-e", "/two words"], { Retries: 2 });
    await healthWhen(id, ({ Status, Log }) => Status === "healthy" && Log.length >= 3);
    expect(await engine.docker("ps", "-f", `id=${id}`, "-f", "health=healthy", "--format", "{{.Status}}")).toMatch(
      /\(healthy\)$/,
    );
    await engine.docker("exec", id, "touch", "/two words");
    expect((await healthWhen(id, ({ Status }) => Status === "unhealthy")).FailingStreak).toBeGreaterThanOrEqual(2);
    await expect
      .poll(async () => (await actionsOf(engine, id)).filter((action) => action.startsWith("health")))
      .toEqual(["health_status: healthy", "health_status: unhealthy"]);
    await api.delete(`/containers/${id}?force=1`);
  });

  test("failures in the start period do not count, and use the start interval", async () => {
    const hour = 3_600_000 * MS;
    const id = await checked(["CMD-SHELL", "echo not yet; false"], {
      Retries: 1,
      Interval: hour,
      StartPeriod: hour,
      StartInterval: 50 * MS,
    });
    const health = await healthWhen(id, ({ Log }) => Log?.length >= 2);
    expect(health).toMatchObject({ Status: "starting", FailingStreak: 0 });
    expect(health.Log[0]).toMatchObject({ ExitCode: 1, Output: "not yet\n" });
    await api.delete(`/containers/${id}?force=1`);
  });

  test("a check that takes too long is killed and fails", async () => {
    const id = await checked(["CMD", "sleep", "1000"], { Retries: 1, Timeout: 50 * MS });
    const { Log } = await healthWhen(id, ({ Status }) => Status === "unhealthy");
    expect(Log[0]).toMatchObject({ ExitCode: -1, Output: "Health check exceeded timeout (50ms)" });
    await api.delete(`/containers/${id}?force=1`);
  });

  davitTest("the label davit.restart-unhealthy restarts, with backoff", async () => {
    const id = await checked(["CMD", "false"], { Retries: 1 }, { "davit.restart-unhealthy": "true" });
    const restarts = await until("two restarts", async () => {
      const found = (await eventsOf(engine, id)).filter(({ Action }) => Action === "restart");
      return found.length >= 2 && found;
    });
    expect(restarts[1].timeNano - restarts[0].timeNano).toBeGreaterThan(1000 * MS);
    await api.delete(`/containers/${id}?force=1`);
  });
});
