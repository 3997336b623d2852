import { rmSync } from "node:fs";
import { connect, createServer, type Server } from "node:net";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import type { ManagerContact } from "../rpc/protocol.ts";
import { socketNameOf } from "./member.ts";

interface EtcdTunnelsOptions {
  etcdName: string;
  socketFolder: string;
  /** Opens an authenticated connection to another manager's member. */
  dial(manager: ManagerContact): Promise<Duplex>;
  log: Logger;
}

/**
 * Carries etcd's peer traffic between managers. etcd's own TLS could only tell whether a certificate was ever valid;
 * here the daemon checks who is a manager now, and cuts off one that no longer is.
 */
export class EtcdTunnels {
  readonly #options: EtcdTunnelsOptions;
  /** By the name of the member at the other end. */
  readonly #peers = new Map<string, { contact: ManagerContact; server: Server; open: Set<Duplex> }>();

  constructor(options: EtcdTunnelsOptions) {
    this.#options = options;
  }

  setManagers(managers: readonly ManagerContact[]): void {
    for (const [etcdName, { server, open }] of this.#peers) {
      if (managers.some((manager) => manager.seat === etcdName)) continue;
      server.close();
      for (const socket of open) socket.destroy();
      this.#peers.delete(etcdName);
    }
    for (const contact of managers.filter(({ seat }) => seat !== this.#options.etcdName)) {
      const known = this.#peers.get(contact.seat);
      if (known) known.contact = contact;
      else this.#peers.set(contact.seat, { contact, server: this.#listenFor(contact.seat), open: new Set() });
    }
  }

  /** Hands a connection from the member `etcdName` to the local member. */
  accept(etcdName: string, remote: Duplex): void {
    this.#splice(etcdName, connect(this.#pathOf(this.#options.etcdName)), remote);
  }

  /** Listens where the local member expects the member `etcdName`. */
  #listenFor(etcdName: string): Server {
    const { dial, log } = this.#options;
    rmSync(this.#pathOf(etcdName), { force: true });
    return createServer((local) => {
      // etcd dials again whenever a connection fails, many times a second while a manager is down.
      local.on("error", () => {});
      const contact = this.#peers.get(etcdName)?.contact;
      if (!contact) return void local.destroy();
      dial(contact).then(
        (remote) => this.#splice(etcdName, local, remote),
        () => local.destroy(),
      );
    })
      .on("error", (error) => log.error({ err: error }, "cannot carry etcd's traffic"))
      .listen(this.#pathOf(etcdName));
  }

  #splice(etcdName: string, local: Duplex, remote: Duplex): void {
    const open = this.#peers.get(etcdName)?.open;
    const close = () => {
      open?.delete(remote);
      local.destroy();
      remote.destroy();
    };
    local.on("error", close);
    remote.on("error", close);
    if (!open || local.destroyed || remote.destroyed) {
      close();
      return;
    }
    open.add(remote);
    // What one end wrote just before it closed must still reach the other.
    local.on("close", () => remote.end(close));
    remote.on("close", () => local.end(close));
    local.pipe(remote).pipe(local);
  }

  #pathOf(etcdName: string): string {
    return `${this.#options.socketFolder}/${socketNameOf(etcdName)}`;
  }
}
