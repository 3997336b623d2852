import { once } from "node:events";
import { chmodSync, chownSync, lstatSync, mkdirSync, rmdirSync, unlinkSync } from "node:fs";
import { connect } from "node:net";
import { dirname } from "node:path";
import type { Logger } from "pino";
import { hasCode, invalid, systemError, withContext } from "#core/lib/errors";
import { hostGroupId } from "#core/linux/host-groups";
import type { Settings } from "../settings/schema.ts";
import { isNamedBy, takeActivatedSockets } from "./activation.ts";
import { exposureWarning, parseAddress, parseHostAndPort, refuseExposure } from "./addresses.ts";
import { BoundSocket, type ListenAddress } from "./bound-socket.ts";

export interface Sockets extends Disposable {
  api: BoundSocket[];
  metrics?: BoundSocket;
}

/** Binds every address of the settings, or none. */
export async function bindSockets(settings: Settings, log: Logger): Promise<Sockets> {
  using bound = new DisposableStack();
  const activated = takeActivatedSockets();
  const unused = new Set(activated);
  const listen = async (place: ListenAddress, purpose: "api" | "metrics" = "api") =>
    bound.use(await BoundSocket.open(place, purpose, log));

  async function listenOnPath(path: string): Promise<BoundSocket> {
    const groupId = hostGroupId(settings.group ?? "docker");
    if (settings.group && groupId === undefined) throw invalid(`there is no group "${settings.group}"`);
    await clearStaleSocket(path);
    mkdirSync(dirname(path), { recursive: true });
    // Until its mode is set, the umask lets only root connect.
    const socket = await listen({ path });
    chownSync(path, 0, groupId ?? 0);
    chmodSync(path, 0o660);
    return socket;
  }

  async function listenOnHost(name: string): Promise<BoundSocket[]> {
    const address = parseAddress(name, Boolean(settings.tls || settings.tlsverify));
    const passed = activated.filter((socket) => isNamedBy(socket, address));
    if (passed.length > 0) {
      return Promise.all(passed.filter((socket) => unused.delete(socket)).map(({ fd }) => listen({ fd })));
    }
    if (address.kind === "fd") throw invalid("systemd passed no such socket");
    if (address.kind === "unix") return [await listenOnPath(address.path)];
    return [await listen({ host: address.host === "localhost" ? "127.0.0.1" : address.host, port: address.port })];
  }

  const api: BoundSocket[] = [];
  for (const name of settings.hosts) {
    const sockets = await listenOnHost(name).catch(failureToListenOn(name));
    for (const { tcpAddress } of sockets) {
      if (tcpAddress === undefined || settings.tlsverify) continue;
      refuseExposure(tcpAddress, name, settings);
      log.warn(exposureWarning(name, tcpAddress));
    }
    api.push(...sockets);
  }
  for (const { name } of unused) log.warn(`nothing answers on the socket ${name} from systemd: add fd:// to hosts`);

  let metrics: BoundSocket | undefined;
  if (settings["metrics-addr"]) {
    const { host, port } = parseHostAndPort(settings["metrics-addr"]);
    metrics = await listen({ host: host || undefined, port }, "metrics").catch(
      failureToListenOn(settings["metrics-addr"]),
    );
  }
  const all = bound.move();
  return { api, metrics, [Symbol.dispose]: () => all.dispose() };
}

const failureToListenOn = (name: string) => (error: unknown) => {
  throw withContext(`cannot listen on ${name}`, error);
};

async function clearStaleSocket(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return;
  // A container that mounts the socket while it is missing leaves an empty folder in its place.
  if (found.isDirectory()) return rmdirSync(path);
  if (!found.isSocket() && !found.isSymbolicLink()) throw systemError("a file that is no socket is in the way");
  const probe = connect(path);
  const refused = await once(probe, "connect").then(
    () => false,
    (error: unknown) => hasCode(error, "ECONNREFUSED", "ENOENT"),
  );
  probe.destroy();
  if (!refused) throw systemError("another engine answers there: stop it, or choose another socket with -H");
  unlinkSync(path);
}
