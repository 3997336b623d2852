// A plugin of every kind, which runs managed or on the host. It notes each call in $STATE/calls. A method hangs while
// $STATE/hang names it, and fails while $STATE/fail does.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { Socket } from "node:net";

const { STATE = "/state", ROOT = "/data", LISTEN = "/run/docker/plugins/sample.sock", KINDS = "", TLS } = process.env;
const run = (command) => execFileSync("sh", ["-c", command]);
const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, "utf8") : "");
const note = (entry) => fs.appendFileSync(`${STATE}/calls`, `${JSON.stringify(entry)}\n`);
const refuse = (message) => {
  throw new Error(message);
};

const volume = (Name) => ({ Name, Mountpoint: `${ROOT}/mounts/${Name}`, Status: { flavour: "sample" } });
const storeOf = (name) => `${STATE}/volumes/${name}`;
const users = new Map();
const VolumeDriver = {
  Capabilities: () => ({ Capabilities: { Scope: "global" } }),
  Create: ({ Name, Opts }) =>
    void (Opts?.bad ? refuse("bad option") : fs.mkdirSync(storeOf(Name), { recursive: true })),
  Remove: ({ Name }) => fs.rmSync(storeOf(Name), { recursive: true }),
  Get: ({ Name }) => (fs.existsSync(storeOf(Name)) ? { Volume: volume(Name) } : refuse("no such volume")),
  List: () => ({ Volumes: fs.readdirSync(storeOf("")).map(volume) }),
  Path: ({ Name }) => volume(Name),
  // A real mount, which a container sees only if it propagates.
  Mount({ Name, ID }) {
    const { Mountpoint } = volume(Name);
    if (Name === "escape") run(`mkdir -p ${ROOT}/mounts && ln -sfn /etc ${Mountpoint}`);
    else run(`mkdir -p ${Mountpoint}; mountpoint -q ${Mountpoint} || mount --bind ${storeOf(Name)} ${Mountpoint}`);
    users.set(Name, (users.get(Name) ?? new Set()).add(ID));
    return { Mountpoint };
  },
  Unmount({ Name, ID }) {
    users.get(Name)?.delete(ID);
    if (!users.get(Name)?.size && Name !== "escape") run(`umount ${volume(Name).Mountpoint}`);
  },
};

const LogDriver = {
  Capabilities: () => ({ Cap: { ReadLogs: fs.existsSync(`${STATE}/can-read`) } }),
  StartLogging({ File, Info }) {
    if (Info.Config?.bad) refuse("bad option");
    const fd = fs.openSync(File, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    new Socket({ fd, writable: false }).on("data", (bytes) =>
      fs.appendFileSync(`${STATE}/${Info.ContainerID}.log`, bytes),
    );
  },
  StopLogging() {},
  ReadLogs: ({ Info }) => fs.readFileSync(`${STATE}/${Info.ContainerID}.log`),
};

const networkFile = (id) => `${STATE}/network-${id}`;
const NetworkDriver = {
  GetCapabilities: () => ({ Scope: "local" }),
  CreateNetwork({ NetworkID, IPv4Data }) {
    const [bridge, gateway] = [`sb${NetworkID.slice(0, 8)}`, IPv4Data[0].Gateway || "10.66.0.1/24"];
    run(`ip link add ${bridge} up type bridge && ip addr add ${gateway} dev ${bridge}`);
    fs.writeFileSync(networkFile(NetworkID), gateway.split("/")[0]);
  },
  DeleteNetwork: ({ NetworkID }) => void run(`ip link del sb${NetworkID.slice(0, 8)}`),
  CreateEndpoint({ NetworkID, EndpointID, Interface }) {
    const id = EndpointID.slice(0, 8);
    run(`ip link add sh${id} up master sb${NetworkID.slice(0, 8)} type veth peer name sc${id}`);
    return Interface.Address ? {} : { Interface: { Address: "10.66.0.66/24" } };
  },
  Join: ({ NetworkID, EndpointID }) => ({
    InterfaceName: { SrcName: `sc${EndpointID.slice(0, 8)}`, DstPrefix: "eth" },
    Gateway: read(networkFile(NetworkID)),
    StaticRoutes: [{ Destination: "10.99.0.0/16", RouteType: 0, NextHop: read(networkFile(NetworkID)) }],
  }),
  ProgramExternalConnectivity() {},
  RevokeExternalConnectivity() {},
  EndpointOperInfo: () => ({ Value: {} }),
  Leave() {},
  // By the container's end, which must be back on the host for this.
  DeleteEndpoint: ({ EndpointID }) => void run(`ip link del sc${EndpointID.slice(0, 8)}`),
};

const taken = new Set();
const IpamDriver = {
  GetCapabilities: () => ({ RequiresMACAddress: true, RequiresRequestReplay: fs.existsSync(`${STATE}/replay`) }),
  GetDefaultAddressSpaces: () => ({ LocalDefaultAddressSpace: "here", GlobalDefaultAddressSpace: "everywhere" }),
  RequestPool: () => ({ PoolID: "pool", Pool: "10.77.0.0/24" }),
  ReleasePool: () => taken.clear(),
  RequestAddress({ Address }) {
    const free = Array.from({ length: 100 }, (_, n) => `10.77.0.${100 + n}`).find((each) => !taken.has(each));
    taken.add(Address || free);
    return { Address: `${Address || free}/24` };
  },
  ReleaseAddress: ({ Address }) => void taken.delete(Address),
};

/** Denies what matches the pattern in a file. */
const verdict = (file, ...parts) => {
  const pattern = read(`${STATE}/${file}`);
  return pattern && new RegExp(pattern, "s").test(parts.join(" ")) ? { Msg: "not here" } : { Allow: true };
};
const decoded = (base64 = "") => Buffer.from(base64, "base64").toString();
const AuthZPlugin = {
  AuthZReq: (q) => verdict("deny-request", q.User, q.RequestMethod, q.RequestUri, decoded(q.RequestBody)),
  AuthZRes: (q) => verdict("deny-reply", q.RequestUri, decoded(q.ResponseBody)),
};

const Plugin = { Activate: () => ({ Implements: KINDS.split(",") }) };
const interfaces = { Plugin, VolumeDriver, LogDriver, NetworkDriver, IpamDriver, AuthZPlugin };

async function serve(request, response) {
  const method = request.url.slice(1);
  const body = JSON.parse(Buffer.concat(await Array.fromAsync(request)).toString() || "null") ?? {};
  note({ method, body });
  while (read(`${STATE}/hang`).includes(method)) await new Promise((wake) => setTimeout(wake, 20));
  const [kind, name] = method.split(".");
  if (!interfaces[kind]?.[name]) return response.writeHead(404).end("404 page not found");
  try {
    if (read(`${STATE}/fail`).includes(method)) refuse("told to fail");
    const reply = interfaces[kind][name](body);
    response.end(Buffer.isBuffer(reply) ? reply : JSON.stringify(reply ?? {}));
  } catch (error) {
    response.writeHead(500).end(JSON.stringify({ Err: error.message }));
  }
}

if (process.env.CRASH) {
  console.error(process.env.CRASH);
  process.exit(3);
}
fs.mkdirSync(storeOf(""), { recursive: true });
process.on("SIGTERM", () => process.exit());
const port = Number(LISTEN);
if (!port) fs.rmSync(LISTEN, { force: true });
const server = TLS ? createTlsServer(JSON.parse(TLS), serve) : createServer(serve);
server.listen(port ? { port, host: "127.0.0.1" } : LISTEN, () => {
  note({ method: "started", body: { args: process.argv.slice(2), env: process.env, release: read("/release") } });
  console.log("the sample plugin listens");
});
