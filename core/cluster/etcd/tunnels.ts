import { rmSync } from "node:fs";
import { connect, createServer, type Server } from "node:net";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import type { ManagerContact } from "../rpc/protocol.ts";
import { socketNameOf } from "./member.ts";

interface Options {
  seat: string;
  socketFolder: string;
  /** Opens an authenticated connection to another manager's member. */
  dial(manager: ManagerContact): Promise<Duplex>;
  log: Logger;
}

/**
 * Carries etcd's peer traffic between managers. etcd's own TLS could only tell whether a certificate was ever valid;
 * here the daemon checks who is a manager now, and cuts off one that no longer is.
 */
export class Tunnels {
  readonly #options: Options;
  /** By the seat at the other end. */
  readonly #peers = new Map<string, { contact: ManagerContact; server: Server; open: Set<Duplex> }>();

  constructor(options: Options) {
    this.#options = options;
  }

  setManagers(managers: readonly ManagerContact[]): void {
    for (const [seat, { server, open }] of this.#peers) {
      if (managers.some((manager) => manager.seat === seat)) continue;
      server.close();
      for (const socket of open) socket.destroy();
      this.#peers.delete(seat);
    }
    for (const contact of managers.filter(({ seat }) => seat !== this.#options.seat)) {
      const known = this.#peers.get(contact.seat);
      if (known) known.contact = contact;
      else this.#peers.set(contact.seat, { contact, server: this.#standIn(contact.seat), open: new Set() });
    }
  }

  /** Hands a connection from the manager in `seat` to the local member. */
  accept(seat: string, remote: Duplex): void {
    this.#splice(seat, connect(this.#pathOf(this.#options.seat)), remote);
  }

  /** Listens where the local member expects the one in `seat`. */
  #standIn(seat: string): Server {
    const { dial, log } = this.#options;
    rmSync(this.#pathOf(seat), { force: true });
    return createServer((local) => {
      local.on("error", () => {});
      const contact = this.#peers.get(seat)?.contact;
      if (!contact) return void local.destroy();
      dial(contact).then(
        (remote) => this.#splice(seat, local, remote),
        () => local.destroy(),
      );
    })
      .on("error", (error) => log.error({ err: error }, "cannot carry etcd's traffic"))
      .listen(this.#pathOf(seat));
  }

  #splice(seat: string, local: Duplex, remote: Duplex): void {
    const open = this.#peers.get(seat)?.open;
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

  #pathOf(seat: string): string {
    return `${this.#options.socketFolder}/${socketNameOf(seat)}`;
  }
}
