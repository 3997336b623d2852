import { once } from "node:events";
import { chmodSync, chownSync, lstatSync, mkdirSync, rmdirSync, unlinkSync } from "node:fs";
import { connect, createServer, type ListenOptions, type Server, type Socket } from "node:net";
import { dirname } from "node:path";
import type { Logger } from "pino";
import { hasCode, invalid, systemError, withContext } from "#core/errors";
import { hostGroupId } from "#core/linux/host-groups";
import type { Settings } from "../settings/schema.ts";
import { isNamedBy, takeActivatedSockets } from "./activation.ts";
import { exposureWarning, parseAddress, parseHostAndPort, refuseExposure } from "./addresses.ts";

const BACKLOG = 4096;

/** A socket that is ours already, while nothing answers on it yet. */
export interface BoundSocket {
  readonly isTcp: boolean;
  /** Lets `server` accept from now on, and gives it the clients that have been waiting. */
  handTo(server: Server): void;
  /** Stops accepting, and removes a Unix socket that we made. Open connections stay. */
  close(): void;
}

export interface Sockets extends Disposable {
  api: BoundSocket[];
  metrics?: BoundSocket;
}

/** Binds every address of the settings, or none. */
export async function bindSockets(settings: Settings, log: Logger): Promise<Sockets> {
  using bound = new DisposableStack();
  const activated = takeActivatedSockets();
  const unused = new Set(activated);
  const bind = async (name: string, listen: (server: Server) => Promise<unknown>) => {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true });
    const waiting: Socket[] = [];
    server.on("connection", (socket) => waiting.push(socket.on("error", () => {})));
    try {
      await listen(server);
    } catch (error) {
      server.close();
      throw withContext(`cannot listen on ${name}`, error);
    }
    return bound.adopt(holding(server, waiting), (socket) => socket.close());
  };
  const listenGuarded = async (server: Server, name: string, where: ListenOptions | { fd: number }) => {
    await listening(server, where);
    // Only now is it known what a name resolved to, or what systemd passed.
    const address = server.address();
    if (typeof address !== "object" || address === null) return;
    refuseExposure(address.address, "it", settings.tlsverify);
    if (!settings.tlsverify) log.warn(exposureWarning(name, address.address));
  };

  const api: BoundSocket[] = [];
  for (const name of settings.hosts) {
    const address = parseAddress(name, Boolean(settings.tls || settings.tlsverify));
    const passed = activated.filter((socket) => isNamedBy(socket, address));
    for (const socket of passed) {
      if (unused.delete(socket)) api.push(await bind(name, (server) => listenGuarded(server, name, { fd: socket.fd })));
    }
    if (passed.length > 0) continue;
    if (address.kind === "fd") throw invalid(`cannot listen on ${name}: systemd passed no such socket`);
    if (address.kind === "unix") {
      api.push(await bind(name, (server) => listenOnPath(server, address.path, settings.group)));
    } else {
      const where = { host: address.host === "localhost" ? "127.0.0.1" : address.host, port: address.port };
      api.push(await bind(name, (server) => listenGuarded(server, name, where)));
    }
  }
  for (const { name } of unused) log.warn(`nothing answers on the socket ${name} from systemd: add fd:// to hosts`);

  let metrics: BoundSocket | undefined;
  if (settings["metrics-addr"]) {
    const { host, port } = parseHostAndPort(settings["metrics-addr"]);
    metrics = await bind(settings["metrics-addr"], (server) => listening(server, { host: host || undefined, port }));
  }
  const all = bound.move();
  return { api, metrics, [Symbol.dispose]: () => all.dispose() };
}

function listening(server: Server, where: ListenOptions | { fd: number }): Promise<unknown> {
  return once(server.listen(where, BACKLOG), "listening");
}

function holding(holder: Server, waiting: Socket[]): BoundSocket {
  const address = holder.address();
  const fileId = () => (typeof address === "string" ? lstatSync(address, { throwIfNoEntry: false })?.ino : undefined);
  const ownFile = fileId();
  let accepting: Server | undefined = holder;
  return {
    isTcp: typeof address === "object" && address !== null,
    handTo(server) {
      accepting = server.listen(holder, BACKLOG);
      server.once("listening", () => {
        for (const socket of waiting.splice(0)) {
          if (!socket.destroyed) server.emit("connection", socket.resume());
        }
      });
    },
    close() {
      // Closing unlinks the path, even if another engine has put its own socket there since.
      if (fileId() === ownFile) accepting?.close();
      accepting = undefined;
    },
  };
}

async function listenOnPath(server: Server, path: string, group: string | undefined): Promise<void> {
  const groupId = hostGroupId(group ?? "docker");
  if (group && groupId === undefined) throw invalid(`there is no group "${group}"`);
  await clearStaleSocket(path);
  mkdirSync(dirname(path), { recursive: true });
  // Until its mode is set, the umask lets only root connect.
  await listening(server, { path });
  chownSync(path, 0, groupId ?? 0);
  chmodSync(path, 0o660);
}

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
