import { expect } from "vitest";
import { mapLimited } from "#core/lib/concurrency";
import { host, namespaceOf, start } from "../e2e/networks/namespaces.ts";
import { davitTest, SLEEPER, useEngine } from "../support/engine.ts";
import { run } from "../support/host.ts";

const engine = useEngine();
const { api } = engine;

async function timed(what, work) {
  const began = performance.now();
  const result = await work();
  console.log(`${what}: ${Math.round(performance.now() - began)} ms`);
  return result;
}

davitTest("a container publishes a thousand ports", async () => {
  await start(engine);
  const bindings = Array.from({ length: 1000 }, (_, offset) => [
    `${20000 + offset}/tcp`,
    [{ HostPort: `${20000 + offset}` }],
  ]);
  const id = await timed("create and start with 1,000 ports", () =>
    engine.run(SLEEPER, { PortBindings: Object.fromEntries(bindings) }),
  );
  const place = await namespaceOf(engine, id);
  place.serve("tcp", 20999);
  expect(await host.ask("127.0.0.1", 20999)).toBe(place.settings.Gateway);
  await timed("remove it", () => api.delete(`/containers/${id}?force=1`));
});

davitTest("a thousand networks are made, survive a restart and are pruned", { timeout: 600_000 }, async () => {
  const names = Array.from({ length: 1000 }, (_, number) => `net${number}`);
  const create = async (Name) => (await api.post("/networks/create", { Name })).status;
  expect(new Set(await timed("create 1,000 networks", () => mapLimited(names, 4, create)))).toEqual(new Set([201]));
  await engine.stop();
  await timed("boot with them", () => engine.start());

  const last = await start(engine, "--network", "net999", "-p", "8080:80");
  last.serve("tcp", 80);
  expect(await host.ask("127.0.0.1", 8080)).toBe(last.settings.Networks.net999.Gateway);
  expect((await timed("prune them", () => api.post("/networks/prune"))).body.NetworksDeleted).toHaveLength(999);
  expect((await run("ip", ["-o", "link", "show", "type", "bridge"])).split("\n")).toHaveLength(2);
});
