import * as fs from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { davitTest, ENGINE, SLEEPER, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";
import { install } from "./support.ts";

const engine = useEngine();
const { api } = engine;
const failure = async (...args) => (await engine.tryDocker(args)).stderr;

describe("a volume plugin", () => {
  let state;
  beforeAll(async () => {
    state = await install(engine, "disks", ["volumedriver"]);
  });

  test("keeps a volume, mounts it for containers, and is in use until it is removed", async () => {
    await engine.docker("volume", "create", "-d", "disks", "-o", "size=1", "--label", "a=b", "orders");
    expect(state.calls("VolumeDriver.Create")).toEqual([{ Name: "orders", Opts: { size: "1" } }]);
    expect((await api.get("/volumes/orders")).body).toMatchObject({
      Driver: "disks:latest",
      Scope: "global",
      Labels: { a: "b" },
      Options: { size: "1" },
      Status: { flavour: "sample" },
    });
    expect((await api.get("/info")).body.Plugins.Volume).toContain("local");

    await engine.docker("run", "--rm", "-v", "orders:/v", "busybox", "sh", "-c", "echo kept > /v/file");
    expect(fs.readFileSync(`${state.folder}/volumes/orders/file`, "utf8")).toBe("kept\n");
    const mount = "type=volume,src=orders,dst=/v,volume-driver=disks";
    expect(await engine.docker("run", "--rm", "--mount", mount, "busybox", "cat", "/v/file")).toBe("kept");
    await expect.poll(() => state.calls("VolumeDriver.Unmount")).toEqual(state.calls("VolumeDriver.Mount"));

    expect(await failure("plugin", "disable", "disks")).toContain("plugin disks:latest is in use");
    expect(await failure("plugin", "rm", "disks")).toContain("plugin disks:latest is in use");
    await engine.docker("volume", "rm", "orders");
    expect(fs.readdirSync(`${state.folder}/volumes`)).toEqual([]);
    await engine.docker("plugin", "disable", "disks");
    expect(await failure("volume", "create", "-d", "disks", "late")).toContain("found but disabled");
    await engine.docker("plugin", "enable", "disks");
  });

  test("has volumes that were made elsewhere, and loses those that are removed there", async () => {
    fs.mkdirSync(`${state.folder}/volumes/shared`);
    fs.writeFileSync(`${state.folder}/volumes/shared/file`, "from afar");
    expect(await engine.docker("volume", "ls", "--format", "{{.Name}} {{.Driver}}")).toBe("shared disks:latest");
    expect((await api.get("/volumes/shared")).body.Driver).toBe("disks:latest");
    expect(await engine.docker("run", "--rm", "-v", "shared:/v", "busybox", "cat", "/v/file")).toBe("from afar");
    fs.rmSync(`${state.folder}/volumes/shared`, { recursive: true });
    expect(await engine.docker("volume", "ls", "-q")).toBe("");
  });

  test("is quoted when it refuses", async () => {
    expect(await failure("volume", "create", "-d", "disks", "-o", "bad=1", "no")).toContain(
      "VolumeDriver.Create: bad option",
    );
    state.set("fail", "VolumeDriver.Mount");
    expect(await failure("run", "--rm", "--volume-driver", "disks", "-v", "/v", "busybox", "true")).toContain(
      "told to fail",
    );
  });

  davitTest("cannot hand out the host's files through a symlink", async () => {
    await engine.docker("volume", "create", "-d", "disks", "escape");
    expect(await failure("run", "--rm", "-v", "escape:/v", "busybox", "ls", "/v")).toContain(
      "cannot use the mount point",
    );
    await engine.docker("volume", "rm", "escape");
  });

  davitTest("delays only the requests that need it when it hangs", async () => {
    await engine.docker("volume", "create", "quick");
    state.set("hang", "VolumeDriver.Create VolumeDriver.List");
    const stuck = api.post("/volumes/create", { Name: "slow", Driver: "disks" });
    const listing = api.get("/volumes");
    await expect.poll(() => state.calls("VolumeDriver.Create").at(-1).Name).toBe("slow");
    await engine.docker("volume", "create", "quicker");
    expect(await engine.docker("run", "--rm", "-v", "quick:/v", "busybox", "echo", "ran")).toBe("ran");
    expect((await api.get("/info")).body.Plugins.Volume).toEqual(["local", "disks:latest"]);
    expect((await listing).body).toMatchObject({
      Volumes: expect.arrayContaining([expect.objectContaining({ Name: "quick" })]),
      Warnings: ["volume driver disks:latest did not answer in 5 s"],
    });
    state.clear("hang");
    expect((await stuck).status).toBe(201);
  });

  davitTest("leaves volumes that can be removed by force when it is removed by force", async () => {
    await engine.docker("volume", "create", "-d", "disks", "orphan");
    await engine.docker("plugin", "rm", "--force", "disks");
    await engine.docker("volume", "rm", "--force", "orphan");
    expect(await engine.docker("volume", "ls", "-q")).not.toContain("orphan");
  });
});

describe("a log plugin", () => {
  let state;
  beforeAll(async () => {
    state = await install(engine, "shipper", ["logdriver"]);
  });
  const logged = (id) => fs.readFileSync(`${state.folder}/${id}.log`, "latin1");
  const LogConfig = { Type: "shipper", Config: { colour: "red" } };

  test("gets the container's details and its lines, which the cache keeps too", async () => {
    const id = await engine.run(
      ["sh", "-c", "echo one; echo two >&2; exec sleep 1000"],
      { LogConfig },
      { Labels: { a: "b" } },
    );
    const { Name, Image } = await engine.inspect(id);
    expect(state.calls("LogDriver.StartLogging")).toMatchObject([
      {
        File: expect.stringMatching(/^\/run\/docker\/logging\//),
        Info: {
          Config: { colour: "red" },
          ContainerID: id,
          ContainerName: Name,
          ContainerEntrypoint: "sh",
          ContainerImageID: Image,
          ContainerImageName: "busybox",
          ContainerLabels: { a: "b" },
        },
      },
    ]);
    // The length, then fields 1, 2 and 3: the stream, the time and the line.
    for (const [stream, line] of [
      ["stdout", "one"],
      ["stderr", "two"],
    ]) {
      await expect.poll(() => logged(id)).toMatch(new RegExp(`\0\0\0\x17\n\x06${stream}\x10.{9}\x1a\x03${line}`, "s"));
    }
    await expect.poll(() => engine.tryDocker(["logs", id])).toMatchObject({ stdout: "one\n", stderr: "two\n" });
    expect(await failure("plugin", "disable", "shipper")).toContain("is in use");

    await engine.docker("kill", id);
    await expect
      .poll(() => state.calls("LogDriver.StopLogging"))
      .toEqual([{ File: state.calls("LogDriver.StartLogging")[0].File }]);
  });

  test("serves `docker logs` if it can", async () => {
    state.set("can-read");
    const id = await engine.run(["echo", "original"], { LogConfig });
    await expect.poll(() => logged(id)).toContain("original");
    await engine.docker("wait", id);
    fs.writeFileSync(`${state.folder}/${id}.log`, logged(id).replace("original", "retained"), "latin1");
    expect(await engine.docker("logs", "--tail", "5", id)).toBe("retained");
    expect(state.calls("LogDriver.ReadLogs")).toMatchObject([{ Info: { ContainerID: id }, Config: { Tail: 5 } }]);
  });

  davitTest("has every line of a flood, and of a long line, by the time that it is told to stop", async () => {
    state.set("can-read");
    const id = await engine.run(["sh", "-c", "seq 20000; head -c 40000 /dev/zero | tr '\\0' x; echo"], { LogConfig });
    await engine.docker("wait", id);
    const lines = [...Array.from({ length: 20000 }, (_, n) => n + 1), "x".repeat(40000)];
    await expect.poll(async () => (await engine.docker("logs", id)) === lines.join("\n")).toBe(true);
    expect((await api.get("/info")).body.Plugins.Log).toContain("shipper:latest");
  });

  test("fails the start when it refuses", async () => {
    const stderr = await failure("run", "--log-driver", "shipper", "--log-opt", "bad=1", "busybox", "true");
    expect(stderr).toMatch(/failed to initialize logging driver: .*bad option/);
  });
});

describe("network and IPAM plugins", () => {
  let wires;
  let numbers;
  beforeAll(async () => {
    wires = await install(engine, "wires", ["networkdriver"]);
    numbers = await install(engine, "numbers", ["ipamdriver"]);
  });
  const methodsOf = (state) =>
    state
      .all()
      .map(({ method }) => method.split(".")[1])
      .filter((name) => name && !/^Get|OperInfo/.test(name));

  test("connect containers with the plugins' interfaces, addresses and routes", async () => {
    const drivers = ["-d", "wires:latest", "--ipam-driver", "numbers:latest"];
    const NetworkID = await engine.docker(
      "network",
      "create",
      ...drivers,
      "-o",
      "speed=9",
      "--ipam-opt",
      "zone=a",
      "lab",
    );
    expect(numbers.calls("IpamDriver.RequestPool")).toMatchObject([
      { AddressSpace: "here", Pool: "", V6: false, Options: { zone: "a" } },
    ]);
    expect(wires.calls("NetworkDriver.CreateNetwork")).toMatchObject([
      {
        NetworkID,
        Options: { "com.docker.network.generic": { speed: "9" } },
        IPv4Data: [{ Pool: "10.77.0.0/24", Gateway: "10.77.0.100/24" }],
      },
    ]);

    const id = await engine.docker(
      "run",
      "-d",
      "--name",
      "peer",
      "--network",
      "lab",
      "-p",
      "8080:80",
      "--expose=90/udp",
      "--publish-all",
      "busybox",
      ...SLEEPER,
    );
    const { IPAddress, Gateway, MacAddress } = (await engine.inspect(id)).NetworkSettings.Networks.lab;
    expect([IPAddress, Gateway]).toEqual(["10.77.0.101", "10.77.0.100"]);
    expect(numbers.calls("IpamDriver.RequestAddress").map(({ Options }) => Options)).toMatchObject([
      { RequestAddressType: "com.docker.network.gateway" },
      { "com.docker.network.endpoint.macaddress": MacAddress },
    ]);
    expect(await engine.docker("exec", id, "cat", "/sys/class/net/eth0/address")).toBe(MacAddress);
    expect(await engine.docker("exec", id, "ip", "route")).toMatch(
      /default via 10.77.0.100 .*10.99.0.0\/16 via 10.77.0.100/s,
    );
    expect(wires.calls("NetworkDriver.ProgramExternalConnectivity")[0].Options).toMatchObject({
      "com.docker.network.portmap": [
        { Proto: 6, Port: 80, HostPort: 8080 },
        { Proto: 17, Port: 90, HostPort: 0 },
      ],
    });
    expect(await engine.docker("exec", id, "ping", "-c1", "10.77.0.100")).toContain("1 packets received");
    for (const name of ["wires", "numbers"]) expect(await failure("plugin", "disable", name)).toContain("is in use");

    await engine.docker("rm", "-f", id);
    await engine.docker("network", "rm", "lab");
    expect(methodsOf(wires)).toEqual([
      ...["CreateNetwork", "CreateEndpoint", "Join", "ProgramExternalConnectivity"],
      ...["RevokeExternalConnectivity", "Leave", "DeleteEndpoint", "DeleteNetwork"],
    ]);
    expect(methodsOf(numbers).slice(-3)).toEqual(["ReleaseAddress", "ReleaseAddress", "ReleasePool"]);
    expect(await run("ip", ["-o", "link"])).not.toMatch(/\bs[bhc][0-9a-f]{8}/);
  });

  test("each work with the built-in half, and names resolve", async () => {
    // dockerd drops forwarded traffic on bridges that are not its own.
    if (ENGINE === "dockerd") await run("iptables", ["-P", "FORWARD", "ACCEPT"]);
    await engine.docker("network", "create", "-d", "wires:latest", "wired");
    await engine.docker("network", "create", "--ipam-driver", "numbers:latest", "numbered");
    await engine.docker("run", "-d", "--name", "target", "--network", "wired", "busybox", ...SLEEPER);
    expect(await engine.docker("run", "--rm", "--network", "wired", "busybox", "ping", "-c1", "target")).toContain(
      "1 packets received",
    );
    await engine.docker("network", "connect", "numbered", "target");
    expect(await engine.docker("exec", "target", "ip", "-o", "addr", "show", "eth1")).toContain("10.77.0.101/24");
    await engine.docker("network", "disconnect", "wired", "target");
    expect(await engine.docker("exec", "target", "ls", "/sys/class/net")).not.toContain("eth0");
    await engine.docker("rm", "-f", "target");
    await engine.docker("network", "rm", "wired", "numbered");
  });

  test("a network plugin gives the address itself when IPAM is null", async () => {
    await engine.docker("network", "create", "-d", "wires:latest", "--ipam-driver", "null", "leased");
    expect(await engine.docker("run", "--rm", "--network", "leased", "busybox", "ip", "-o", "addr")).toContain(
      "10.66.0.66/24",
    );
    await engine.docker("network", "rm", "leased");
  });

  test("a refused join fails the start and leaves no interface", async () => {
    await engine.docker("network", "create", "-d", "wires:latest", "picky");
    wires.set("fail", "NetworkDriver.Join");
    expect(await failure("run", "--rm", "--network", "picky", "busybox", "true")).toContain("told to fail");
    expect(await run("ip", ["-o", "link"])).not.toMatch(/\bs[hc][0-9a-f]{8}/);
    await engine.docker("network", "rm", "picky");
  });

  davitTest("a plugin of another kind is refused by name, and info lists the right one", async () => {
    expect(await failure("network", "create", "-d", "numbers", "odd")).toContain(
      '"numbers:latest" does not implement NetworkDriver',
    );
    expect((await api.get("/info")).body.Plugins.Network).toContain("wires:latest");
  });
});
