import { beforeAll, expect, test } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { actionsOf } from "../../support/history.ts";
import { until } from "../../support/host.ts";
import { rawSession } from "../../support/raw-session.ts";

const engine = useEngine();
const { api } = engine;
let box;
beforeAll(async () => {
  box = await engine.run(SLEEPER, {}, { Env: ["FROM=container"], WorkingDir: "/mnt" });
});

const create = async (Cmd, rest = {}, container = box) =>
  (await api.post(`/containers/${container}/exec`, { Cmd, AttachStdout: true, AttachStderr: true, ...rest })).body.Id;
const start = (id, body = {}) => rawSession(engine, `/exec/${id}/start`, { body });
const inspect = async (id) => (await api.get(`/exec/${id}/json`)).body;

test("the socket closes after the last frame, when inspect already has the exit code", async () => {
  const id = await create(["sh", "-c", "echo out; echo err >&2; exit 4"]);
  expect(await inspect(id)).toMatchObject({ Running: false, ExitCode: null, ContainerID: box });
  const session = await start(id);
  await session.ended;
  expect(await inspect(id)).toMatchObject({ Running: false, ExitCode: 4 });
  expect([session.text(1), session.text(2)]).toEqual(["out\n", "err\n"]);
  expect((await api.post(`/exec/${id}/start`, { Detach: true })).status).toBe(409);
});

test("a second attached start succeeds, says why it does nothing, and leaves the first alone", async () => {
  const id = await create(["sh", "-c", "echo ran; cat"], { AttachStdin: true });
  const first = await start(id);
  await until("its output", () => first.text() === "ran\n");
  const again = async () => {
    const session = await start(id);
    await session.ended;
    return session.text();
  };
  expect(await again()).toContain("is already running");
  first.socket.end("more");
  await first.ended;
  expect([first.text(), await again()]).toEqual(["ran\nmore", expect.stringContaining("has already run")]);
});

test("an exec that was never started goes with its container's run", async () => {
  const other = await engine.run(SLEEPER, { NetworkMode: "none" }, { StopTimeout: 0 });
  const id = await create(["true"], {}, other);
  await engine.docker("restart", other);
  expect((await api.post(`/exec/${id}/start`, { Detach: true })).status).toBe(404);
});

test("a size that cannot be read is named", async () => {
  const refusalOf = async (query) => (await api.post(`/containers/${box}/resize?${query}`)).body.message;
  expect(await refusalOf("w=1")).toContain('invalid resize height "": invalid syntax');
  expect(await refusalOf("h=1&w=wide")).toContain('invalid resize width "wide": invalid syntax');
  expect(await refusalOf("h=-1&w=1")).toContain('invalid resize height "-1": value out of range');
});

test("under load the head comes alone and no output is lost", async () => {
  const sessions = await Promise.all(Array.from({ length: 24 }, async (_, n) => start(await create(["echo", `${n}`]))));
  await Promise.all(sessions.map(({ ended }) => ended));
  expect(sessions.map((session) => session.text())).toEqual(sessions.map((_, n) => `${n}\n`));
  if (engine.kind === "davit") expect(sessions.filter(({ headCameAlone }) => !headCameAlone)).toEqual([]);
});

test("shutting down the write side ends the input, and output keeps coming", async () => {
  const session = await start(await create(["sh", "-c", "wc -c; echo done"], { AttachStdin: true }));
  session.socket.end(Buffer.alloc(1_000_000));
  await session.ended;
  expect(session.text()).toBe("1000000\ndone\n");
});

test("user, variables and working directory default to the container's", async () => {
  const report = ["sh", "-c", "echo $(id -u) $FROM $HOME $PWD"];
  expect(await engine.docker("exec", box, ...report)).toBe("0 container /root /mnt");
  expect(await engine.docker("exec", "-u", "postgres", "-e", "FROM=exec", "-w", "/tmp", box, ...report)).toBe(
    "70 exec /home /tmp",
  );
});

test("--privileged adds capabilities", async () => {
  const effective = async (...flags) =>
    BigInt(`0x${(await engine.docker("exec", ...flags, box, "grep", "CapEff", "/proc/self/status")).slice(-16)}`);
  const SYS_ADMIN = 1n << 21n;
  expect([(await effective()) & SYS_ADMIN, (await effective("--privileged")) & SYS_ADMIN]).toEqual([0n, SYS_ADMIN]);
});

test("a terminal can be resized at once and detached from", async () => {
  const id = await create(["sh", "-c", "read _; stty size; cat"], {
    Tty: true,
    AttachStdin: true,
    DetachKeys: "ctrl-x",
  });
  const session = await start(id, { Tty: true });
  expect((await api.post(`/exec/${id}/resize?h=33&w=99`)).status).toBe(200);
  session.socket.write("\n");
  await session.sees("33 99\r\n");
  session.socket.write("\x18");
  await session.ended;
  // dockerd ends the process's input as it detaches.
  if (engine.kind === "davit") expect((await inspect(id)).Running).toBe(true);
});

test("a detached exec runs on, and its events are published", async () => {
  const own = await engine.run(SLEEPER);
  await engine.docker("exec", "-d", own, "touch", "/made");
  await expect
    .poll(() => actionsOf(engine, own))
    .toEqual(["create", "start", "exec_create: touch /made", "exec_start: touch /made", "exec_die"]);
  expect(await engine.docker("exec", own, "ls", "/made")).toBe("/made");
});

test.each([
  ["nonesuch", 127, "executable file not found"],
  ["/etc/passwd", 126, "permission denied"],
])("the command %s fails with %i", async (command, code, reason) => {
  const { stdout, stderr, ...result } = await engine.tryDocker(["exec", box, command]);
  expect([result.code, stdout + stderr]).toEqual([code, expect.stringContaining(reason)]);
});

test("it needs a command and a container that runs", async () => {
  const status = async (id, Cmd) => (await api.post(`/containers/${id}/exec`, { Cmd })).status;
  const paused = await engine.run(SLEEPER);
  await api.post(`/containers/${paused}/pause`);
  expect([
    await status(box, []),
    await status(paused, ["true"]),
    await status(await engine.create(["true"]), ["true"]),
  ]).toEqual([400, 409, 409]);
});

test("a child in the background does not keep the session open", async () => {
  expect(await engine.docker("exec", box, "sh", "-c", "sleep 1000 & echo left")).toBe("left");
});

test("the container's exit ends its execs", async () => {
  const own = await engine.run(SLEEPER);
  const id = await create(["sh", "-c", "echo up; sleep 1000"], {}, own);
  const session = await start(id);
  await session.sees("up");
  expect((await engine.inspect(own)).ExecIDs).toEqual([id]);
  await api.post(`/containers/${own}/kill`);
  await session.ended;
  await expect.poll(async () => (await engine.inspect(own)).ExecIDs).toBe(null);
});

davitTest("a reader that stalls until after the exit loses nothing", async () => {
  const id = await create(["head", "-c", "200000", "/dev/zero"]);
  const session = await start(id);
  session.socket.pause();
  await until("the exit", async () => (await inspect(id)).ExitCode === 0);
  session.socket.resume();
  await session.ended;
  expect(session.text().length).toBe(200_000);
});

davitTest("an exec can be signalled", async () => {
  const id = await create(["sh", "-c", "trap 'exit 7' USR1; echo up; while :; do sleep 0.05; done"]);
  expect((await api.post(`/davit/exec/${id}/kill`)).status).toBe(409);
  const session = await start(id);
  await session.sees("up");
  expect((await api.post(`/davit/exec/${id}/kill?signal=USR1`)).status).toBe(204);
  await session.ended;
  expect((await inspect(id)).ExitCode).toBe(7);
  expect((await api.post(`/davit/exec/${id}/kill`)).status).toBe(409);
});
