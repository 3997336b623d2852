// Runs a container through `davit/client`, as a program that has installed the package. Usage: run.ts SOCKET
import { createClient, readOutput, readProgress, type Schemas } from "davit/client";

const engine = createClient({ host: `unix://${process.argv[2]}` });

let pulled: string | undefined;
const query = { fromImage: "busybox", tag: "latest" };
for await (const message of readProgress(
  await engine.POST("/images/create", { params: { query }, parseAs: "stream" }),
)) {
  pulled = message.status;
}

const body: Schemas["ContainerCreateRequest"] = {
  Image: "busybox",
  Cmd: ["sh", "-c", "echo hello; exit 3"],
  HostConfig: { Memory: 2 ** 32 },
};
const created = await engine.POST("/containers/create", { body });
if (created.error) throw new Error(created.error.message);
const path = { name: created.data.Id };
await engine.POST("/containers/{name}/start", { params: { path } });
const waited = await engine.POST("/containers/{name}/wait", { params: { path } });
const code: number | undefined = waited.data?.StatusCode;

let log = "";
const logs = await engine.GET("/containers/{name}/logs", {
  params: { path, query: { stdout: true } },
  parseAs: "stream",
});
for await (const { bytes } of readOutput(logs)) log += bytes;
const memory = (await engine.GET("/containers/{name}/json", { params: { path } })).data?.HostConfig.Memory;

await engine.DELETE("/containers/{name}", { params: { path } });
const { response } = await engine.GET("/containers/{name}/json", { params: { path } });
console.log(JSON.stringify({ pulled, code, log, memory, afterwards: response.status }));

/** Never called: the compiler must refuse each of these. */
export async function mistakes() {
  // @ts-expect-error: no such path
  await engine.GET("/containers/all");
  // @ts-expect-error: the path's parameter is missing
  await engine.POST("/containers/{name}/start");
  // @ts-expect-error: Image is required
  await engine.POST("/containers/create", { body: { Cmd: ["true"] } });
  // @ts-expect-error: Tty is a boolean
  await engine.POST("/containers/create", { body: { Image: "busybox", Tty: "yes" } });
  // @ts-expect-error: an image's labels may be null
  (await engine.GET("/images/json")).data?.[0]?.Labels.tier;
  // Bytes are a body too.
  await engine.POST("/images/load", { body: new Uint8Array(), parseAs: "stream" });
}
