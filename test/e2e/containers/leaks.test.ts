import { connect } from "node:net";
import { json } from "node:stream/consumers";
import { expect } from "vitest";
import { mapLimited } from "#core/lib/concurrency";
import { davitTest, useEngine } from "../../support/engine.ts";
import { until } from "../../support/host.ts";
import { excessOver, expectNothingLeaked, holdings, REPEATS_TO_SHOW_A_LEAK } from "../../support/leaks.ts";
import { rawSession } from "../../support/raw-session.ts";

const engine = useEngine();

/** What `docker run --rm` does, in all its kinds: with a port, a terminal, input, a volume, or a command that is missing. */
async function runAndRemove(n) {
  const missing = n % 4 === 3;
  const id = await engine.create(
    missing ? ["nonesuch"] : ["echo", `run ${n}`],
    { AutoRemove: true, PublishAllPorts: n % 3 === 0 },
    {
      Tty: n % 4 === 0,
      OpenStdin: n % 3 === 1,
      ExposedPorts: { "80/tcp": {} },
      Volumes: n % 3 === 2 ? { "/data": {} } : {},
    },
  );
  const session = await rawSession(engine, `/containers/${id}/attach?stream=1&stdin=1&stdout=1`);
  const removed = await engine.api.open("POST", `/containers/${id}/wait?condition=removed`);
  await engine.api.post(`/containers/${id}/start`);
  expect((await json(removed)).StatusCode).toBe(missing ? 127 : 0);
  await session.ended;
  session.socket.end();
  if (!missing) expect(`${session.bytes()}`).toContain(`run ${n}`);
}

davitTest("runs of every kind with --rm leave nothing behind", { timeout: 400_000 }, async () => {
  const runs = (count) => mapLimited(Array(count).keys(), 4, runAndRemove);
  await runs(12);
  const before = await until("the warm-up's clean-up", () =>
    holdings(engine).then((held) => held.tasks + held.folders + held.snapshots === 0 && held),
  );
  // The rarest kinds come once in four runs.
  await runs(4 * REPEATS_TO_SHOW_A_LEAK);
  await expectNothingLeaked(engine, before);
  expect(await engine.docker("volume", "ls", "-q")).toBe("");

  // The check itself is checked: one descriptor for each run of one kind must show.
  const held = Array.from({ length: REPEATS_TO_SHOW_A_LEAK }, () => connect(engine.socket));
  await expect.poll(async () => (await excessOver(engine, before)).descriptors).toBeGreaterThan(0);
  for (const socket of held) socket.destroy();
});
