import { once } from "node:events";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import Docker from "dockerode";
import { pack } from "tar-stream";
import { expect, test } from "vitest";
import { SLEEPER, useEngine } from "../../support/engine.ts";

const engine = useEngine({ pull: false });
const docker = new Docker({ socketPath: engine.socket });

function collector() {
  const stream = Object.assign(new PassThrough(), { text: "" });
  return stream.on("data", (chunk) => (stream.text += chunk));
}

test("pull reports its progress, and run gives both streams and the exit code", async () => {
  const progress = await promisify(docker.modem.followProgress.bind(docker.modem))(await docker.pull("busybox:latest"));
  expect(progress.at(-1).status).toContain("Downloaded newer image for busybox:latest");

  const [out, err] = [collector(), collector()];
  const [result, container] = await docker.run("busybox", ["sh", "-c", "echo out; echo err >&2; exit 3"], [out, err], {
    Tty: false,
  });
  expect(result.StatusCode).toBe(3);
  await expect.poll(() => [out.text, err.text]).toEqual(["out\n", "err\n"]);
  await container.remove();
  await expect(container.inspect()).rejects.toMatchObject({ statusCode: 404 });
});

test("attach sends only what is written to it as input", async () => {
  const container = await docker.createContainer({
    Image: "busybox",
    Cmd: ["cat"],
    OpenStdin: true,
    StdinOnce: true,
    AttachStdin: true,
  });
  const stream = await container.attach({ stream: true, hijack: true, stdin: true, stdout: true, stderr: true });
  const out = collector();
  docker.modem.demuxStream(stream, out, out);
  await container.start();
  await once(stream.end("typed\n"), "end");
  await expect.poll(() => out.text).toBe("typed\n");
  expect((await container.wait()).StatusCode).toBe(0);
});

test("networks, volumes, archives, exec and a mapped port work together", async () => {
  const network = await docker.createNetwork({ Name: "harbour", CheckDuplicate: true });
  await docker.createVolume({ Name: "site" });
  const server = await docker.createContainer({
    Image: "busybox",
    Cmd: ["httpd", "-f", "-h", "/srv"],
    ExposedPorts: { "80/tcp": {} },
    HostConfig: { NetworkMode: "harbour", Binds: ["site:/srv"], PortBindings: { "80/tcp": [{ HostPort: "0" }] } },
    NetworkingConfig: { EndpointsConfig: { harbour: { Aliases: ["www"] } } },
  });
  const archive = pack();
  archive.entry({ name: "index.html" }, "moored");
  archive.finalize();
  await server.putArchive(await buffer(archive), { path: "/srv" });
  await server.start();
  const [{ Ports }] = await docker.listContainers({ filters: { network: ["harbour"] } });
  await expect.poll(async () => (await fetch(`http://localhost:${Ports[0].PublicPort}`)).text()).toBe("moored");

  const client = await docker.createContainer({ Image: "busybox", Cmd: SLEEPER });
  await client.start();
  await network.connect({ Container: client.id });
  const exec = await client.exec({ Cmd: ["wget", "-qO-", "http://www"], AttachStdout: true });
  expect(`${(await buffer(await exec.start({}))).subarray(8)}`).toBe("moored");
  expect((await exec.inspect()).ExitCode).toBe(0);

  await expect(network.remove()).rejects.toMatchObject({ statusCode: 403 });
  await network.disconnect({ Container: client.id, Force: true });
  await server.remove({ force: true });
  await network.remove();
  await docker.getVolume("site").remove();
});
