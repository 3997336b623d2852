import * as fc from "fast-check";
import { beforeAll, expect } from "vitest";
import document from "../../../openapi/openapi.json" with { type: "json" };
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { requestsFor } from "../../support/schema-fuzz.ts";

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 25);
const SEED = Number(process.env.FUZZ_SEED ?? 1);

const engine = useEngine({ args: ["--experimental"] });
const { api } = engine;
/** Names of things that exist, so that requests get past the lookup. */
const words = ["running", "stopped", "busybox", "things"];
const BASES = {
  ContainerCreate: { Image: "busybox" },
  ContainerExec: { Cmd: ["true"] },
  NetworkCreate: { Name: "made" },
  NetworkConnect: { Container: "stopped" },
};

/** Puts back what earlier requests have removed, renamed or stopped. */
async function restoreFixtures() {
  await api.post("/images/create?fromImage=busybox&tag=latest");
  for (const name of ["running", "stopped"]) {
    await api.post(`/containers/create?name=${name}`, { Image: "busybox", Cmd: SLEEPER, StopTimeout: 0 });
  }
  await api.post("/containers/running/unpause");
  await api.post("/containers/running/start");
  await api.post("/volumes/create", { Name: "things" });
  await api.post("/networks/create", { Name: "things" });
}

beforeAll(async () => {
  await restoreFixtures();
  words.push((await api.post("/containers/running/exec", { Cmd: ["true"] })).body.Id);
});

const operations = Object.entries(document.paths).flatMap(([path, item]) =>
  Object.entries(item).map(([method, operation]) => [operation.operationId, method.toUpperCase(), path, operation]),
);

davitTest.for(operations)("%s answers odd requests with a declared status", async ([id, method, path, operation]) => {
  if (method !== "GET") await restoreFixtures();
  const requests = requestsFor(document, path, operation, { words, base: BASES[id] });
  for (const { url, headers, body } of await fc.sample(requests, { seed: SEED, numRuns: ROUNDS })) {
    const logged = engine.log().length;
    const request = `${method} ${url} ${body ?? ""}`.replace(/x{100,}/g, "x…");
    // Streams stay open by design, so the head of the reply is what must come.
    const response = await api.open(method, url, body, {
      ...headers,
      ...(101 in operation.responses && { connection: "close" }),
    });
    response.on("error", () => {}).destroy();
    const declared = [...Object.keys(operation.responses), ...(path.includes("{") ? ["404"] : [])];
    expect.soft(declared, request).toContain(`${response.statusCode}`);
    expect.soft(engine.log().slice(logged), request).not.toContain("request failed");
  }
  expect((await api.get("/_ping")).status).toBe(200);
});
