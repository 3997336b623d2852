import * as fs from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { makeCertificate, pemsOf } from "../../support/certificates.ts";
import { davitTest, useEngine } from "../../support/engine.ts";
import { scratchFolder } from "../../support/host.ts";
import { hideEtcDocker, runUnmanaged } from "./support.ts";

const SPECS = "/etc/docker/plugins";
const VOLUMES = ["VolumeDriver"];

beforeAll(hideEtcDocker);
const engine = useEngine();
const create = (Driver, Name = Driver) => engine.api.post("/volumes/create", { Driver, Name });

davitTest("a daemon without plugins makes nothing for them", async () => {
  await engine.docker("run", "--rm", "-v", "plain:/v", "busybox", "true");
  expect((await engine.api.get("/volumes")).body.Warnings).toBeNull();
  expect([engine.dataRoot, engine.execRoot, "/run/docker"].filter((root) => fs.existsSync(`${root}/plugins`))).toEqual(
    [],
  );
});

test("a plugin is found by its socket, and shakes hands once", async () => {
  const state = await runUnmanaged("near", [...VOLUMES, "LogDriver", "NetworkDriver"]);
  await engine.docker("network", "create", "-d", "near", "lan");
  const flags = ["--volume-driver=near", "-v", "files:/v", "--log-driver=near", "--network=lan"];
  const id = await engine.docker(
    "run",
    "-d",
    ...flags,
    "busybox",
    "sh",
    "-c",
    "echo written | tee /v/file; sleep 1000",
  );
  await expect.poll(() => fs.readFileSync(`${state.folder}/${id}.log`, "utf8")).toContain("written");
  await expect.poll(() => fs.readFileSync(`${state.folder}/volumes/files/file`, "utf8")).toBe("written\n");
  expect(state.calls("Plugin.Activate")).toHaveLength(1);
  expect((await engine.api.get("/info")).body.Plugins.Volume).toContain("near");
  await engine.docker("rm", "-f", id);
});

test("a .spec file names a socket or a TCP address", async () => {
  const overTcp = await runUnmanaged("tcp", VOLUMES, { LISTEN: "7001" });
  const overUnix = await runUnmanaged("unix", VOLUMES, { LISTEN: "/run/elsewhere.sock" });
  fs.writeFileSync(`${SPECS}/tcp.spec`, "tcp://127.0.0.1:7001\r\n");
  fs.mkdirSync(`${SPECS}/unix`);
  fs.writeFileSync(`${SPECS}/unix/unix.spec`, "unix:///run/elsewhere.sock\n");
  expect([(await create("tcp")).status, (await create("unix")).status]).toEqual([201, 201]);
  expect([overTcp, overUnix].map((state) => fs.readdirSync(`${state.folder}/volumes`))).toEqual([["tcp"], ["unix"]]);
});

const certificates = scratchFolder("certificates");
const describeWith = (name, TLSConfig) =>
  fs.writeFileSync(`${SPECS}/${name}.json`, JSON.stringify({ Name: name, Addr: "https://127.0.0.1:7002", TLSConfig }));
const CLIENT = { CertFile: `${certificates}/engine.pem`, KeyFile: `${certificates}/engine-key.pem` };

test("a .json file sets up mutual TLS", async () => {
  const ca = pemsOf(makeCertificate(certificates, "ca")).cert;
  const server = pemsOf(makeCertificate(certificates, "server", { authority: "ca" }));
  makeCertificate(certificates, "engine", { authority: "ca" });
  const TLS = JSON.stringify({ ...server, ca, requestCert: true });
  const state = await runUnmanaged("secure", VOLUMES, { LISTEN: "7002", TLS });
  describeWith("secure", { CAFile: `${certificates}/ca.pem`, ...CLIENT });
  expect((await create("secure")).status).toBe(201);
  expect(state.calls("VolumeDriver.Create")).toHaveLength(1);
});

davitTest("a certificate that cannot be verified is refused, unless the file says otherwise", async () => {
  describeWith("doubted", CLIENT);
  expect((await create("doubted")).body.message).toContain("certificate");
  describeWith("doubted", { ...CLIENT, InsecureSkipVerify: true });
  expect((await create("doubted")).status).toBe(201);
  fs.rmSync(`${SPECS}/doubted.json`);
});

davitTest("a file that cannot be read is named, and one with a byte order mark is read", async () => {
  fs.writeFileSync(`${SPECS}/odd.spec`, "127.0.0.1:7001");
  expect((await create("odd")).body.message).toContain(`${SPECS}/odd.spec: "127.0.0.1:7001" is no unix://, tcp://`);
  expect((await engine.api.get("/volumes")).body.Warnings).toEqual([expect.stringContaining("odd.spec")]);
  fs.writeFileSync(`${SPECS}/odd.spec`, "\uFEFFtcp://127.0.0.1:7001");
  expect((await create("odd")).status).toBe(201);
  fs.rmSync(`${SPECS}/odd.spec`);
});

davitTest("a name cannot be a path, and a plugin of another kind is refused", async () => {
  expect((await create("../../elsewhere", "a")).status).toBe(404);
  await runUnmanaged("guard", ["authz"]);
  expect((await create("guard")).body.message).toContain('plugin "guard" does not implement VolumeDriver');
});

test("a call waits for a plugin that is being restarted", async () => {
  const state = await runUnmanaged("flaky", VOLUMES);
  await create("flaky", "before");
  await state.stop();
  const waiting = create("flaky", "during");
  await runUnmanaged("flaky", VOLUMES, { state });
  expect((await waiting).status).toBe(201);
});
