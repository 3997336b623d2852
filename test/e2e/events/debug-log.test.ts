import { expect } from "vitest";
import { davitTest, SLEEPER, useEngine } from "../../support/engine.ts";
import { HUB } from "../../support/hub.ts";
import { ACCOUNT, authHeader } from "../../support/registries.ts";

const engine = useEngine({ pull: false, args: ["--debug"] });

/** The daemon's debug lines that `work` causes and whose message matches. Each must have a duration. */
async function linesOf(pattern, work) {
  const start = engine.log().length;
  await work();
  // The log is written in the background, but in order.
  await engine.api.get("/containers/last-line/json");
  await expect.poll(() => engine.log().slice(start)).toContain("/containers/last-line/json");
  const lines = engine
    .log()
    .slice(start)
    .split("\n")
    .filter((line) => line.startsWith("{"))
    .map((line) => JSON.parse(line))
    .filter(({ msg }) => pattern.test(msg));
  for (const line of lines) expect(line).toMatchObject({ level: "debug", durationMs: expect.any(Number) });
  return lines;
}

davitTest("a pull logs each step with its IDs, and no credentials", async () => {
  const headers = authHeader(ACCOUNT);
  const lines = await linesOf(/^(image|layer) /, () =>
    engine.api.post("/images/create?fromImage=busybox&tag=latest", undefined, headers),
  );
  const { Id, RootFS } = (await engine.api.get("/images/busybox/json")).body;
  const layer = { id: RootFS.Layers[0], digest: expect.stringMatching(/^sha256:/), bytes: expect.any(Number) };
  expect(lines).toMatchObject([
    { msg: "image resolved", id: Id, reference: "busybox:latest" },
    { msg: "layer downloaded", ...layer },
    { msg: "layer unpacked", ...layer },
    { msg: "image pulled", ids: [Id], reference: "busybox:latest" },
  ]);
  for (const secret of [ACCOUNT.password, ...Object.values(headers)]) expect(engine.log()).not.toContain(secret);
});

davitTest("so do a push, a removal and a load", async () => {
  const [name, archive] = [`${HUB}/logged:1`, `${engine.folder}/image.tar`];
  await engine.docker("commit", await engine.create(["true"]), name);
  await engine.docker("save", "-o", archive, name);
  const id = await engine.docker("inspect", "--format={{.Id}}", name);
  const lines = await linesOf(/^image (pushed|removed|loaded)/, async () => {
    await engine.docker("push", name);
    await engine.docker("rmi", name);
    await engine.docker("load", "-i", archive);
  });
  expect(lines).toMatchObject(["pushed", "removed", "loaded"].map((what) => ({ msg: `image ${what}`, id })));
});

davitTest("a network's and a volume's changes are logged", async () => {
  const container = await engine.run(SLEEPER);
  let id;
  const lines = await linesOf(/^(network|volume) \w+$/, async () => {
    id = await engine.docker("network", "create", "shop");
    for (const action of ["connect", "disconnect"]) await engine.docker("network", action, "shop", container);
    await engine.docker("network", "rm", "shop");
    for (const action of ["create", "rm"]) await engine.docker("volume", action, "rows");
  });
  expect(lines).toMatchObject([
    { msg: "network created", id, name: "shop", driver: "bridge" },
    { msg: "network connected", id, container },
    { msg: "network disconnected", id, container },
    { msg: "network removed", id, name: "shop" },
    { msg: "volume created", name: "rows", driver: "local" },
    { msg: "volume removed", name: "rows" },
  ]);
});
