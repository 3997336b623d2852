import { readFileSync } from "node:fs";
import { descriptorLimit } from "#core/lib/connection-limits";
import { hasCode, messageOf, systemError } from "#core/lib/errors";
import { familyOf, isAnyAddress, joinHostPort } from "#core/linux/ip-address";
import type { IpProtocol } from "#core/linux/nftables";
import type { DescriptorStore } from "#core/linux/standby";
import { PortSocket } from "./port-socket.ts";
import type { RelayTarget } from "./relay.ts";

export interface HostPortClaim {
  protocol: IpProtocol;
  /** The same port is taken on each of them. */
  addresses: readonly string[];
  /** Absent for any ephemeral port. */
  range?: readonly [number, number];
  relayTargetFor(hostAddress: string): RelayTarget;
}

export interface HeldPort {
  protocol: IpProtocol;
  port: number;
  /** Those that were asked for, less IPv6's on a host that has none. */
  addresses: string[];
  sockets: PortSocket[];
}

/** Of the descriptor limit, so that published ports cannot leave the API without any. */
const MAX_SOCKET_SHARE = 0.75;

class PortInUseError extends Error {}

const collide = (a: string, b: string) => a === b || (familyOf(a) === familyOf(b) && [a, b].some(isAnyAddress));

/** Shares out the host's ports. */
export class HostPorts {
  /** From a port to the addresses on which it is held. */
  readonly #held: Record<IpProtocol, Map<number, string[]>> = { tcp: new Map(), udp: new Map(), sctp: new Map() };
  readonly #maxSockets = Math.floor(descriptorLimit() * MAX_SOCKET_SHARE);
  #sockets = 0;
  readonly #standby: DescriptorStore;
  #ephemeral: readonly [number, number] | undefined;
  #lastEphemeral = 0;

  /** `reserved` are the daemon's own TCP ports, which it may not have opened yet when containers start at start-up. */
  constructor(reserved: readonly { address: string; port: number }[], standby: DescriptorStore) {
    this.#standby = standby;
    for (const { address, port } of reserved) this.#note("tcp", port, address);
  }

  claim(claim: HostPortClaim): HeldPort {
    const [first, last] = claim.range ?? this.#ephemeralRange();
    const count = last - first + 1;
    // Ephemeral ports go round, so that a new container does not get the traffic that was meant for an old one.
    const start = claim.range ? 0 : Math.max(this.#lastEphemeral + 1 - first, 0);
    let reason = "";
    for (let tried = 0; tried < count; tried++) {
      const port = first + ((start + tried) % count);
      const holders = this.#held[claim.protocol].get(port);
      const taken = holders && claim.addresses.find((address) => holders.some((other) => collide(address, other)));
      if (taken) {
        if (count === 1) reason = `Bind for ${joinHostPort(taken, port)} failed: port is already allocated`;
        continue;
      }
      try {
        const held = this.#hold(claim, port);
        if (!claim.range) this.#lastEphemeral = port;
        return held;
      } catch (error) {
        if (!(error instanceof PortInUseError)) throw error;
        reason = error.message;
      }
    }
    throw systemError(count === 1 ? reason : `all ports are allocated in the range ${first}-${last}`);
  }

  /** Has the ports outlive the daemon. To be called again when their targets change. */
  keep(ports: readonly HeldPort[]): void {
    PortSocket.hold(
      ports.flatMap(({ sockets }) => sockets),
      this.#standby,
    );
  }

  release(ports: readonly HeldPort[]): void {
    for (const { port, protocol, addresses, sockets } of ports) {
      const left = this.#held[protocol].get(port)?.filter((address) => !addresses.includes(address)) ?? [];
      if (left.length > 0) this.#held[protocol].set(port, left);
      else this.#held[protocol].delete(port);
      this.#sockets -= sockets.length;
    }
    PortSocket.close(
      ports.flatMap(({ sockets }) => sockets),
      this.#standby,
    );
  }

  #hold({ protocol, addresses, relayTargetFor }: HostPortClaim, port: number): HeldPort {
    if (this.#sockets + addresses.length > this.#maxSockets) {
      throw systemError(
        `too many published ports: the daemon's limit on open files leaves room for ${this.#maxSockets} sockets`,
      );
    }
    const held: HeldPort = { protocol, port, addresses: [], sockets: [] };
    for (const address of addresses) {
      try {
        // Node has no SCTP sockets, so only the kernel forwards those ports.
        if (protocol !== "sctp") {
          held.sockets.push(new PortSocket(protocol, { address, port }, relayTargetFor(address), this.#standby));
          this.#sockets++;
        }
        held.addresses.push(address);
        this.#note(protocol, port, address);
      } catch (error) {
        if (addresses.length > 1 && hasCode(error, "EAFNOSUPPORT")) continue;
        this.release([held]);
        const message = `failed to bind host port ${joinHostPort(address, port)}/${protocol}: ${messageOf(error).replace(/^\w+: /, "")}`;
        throw hasCode(error, "EADDRINUSE") ? new PortInUseError(message) : systemError(message);
      }
    }
    return held;
  }

  #note(protocol: IpProtocol, port: number, address: string): void {
    this.#held[protocol].set(port, [...(this.#held[protocol].get(port) ?? []), address]);
  }

  #ephemeralRange(): readonly [number, number] {
    if (!this.#ephemeral) {
      const [first, last] = readFileSync("/proc/sys/net/ipv4/ip_local_port_range", "utf8").split(/\s+/);
      this.#ephemeral = [Number(first), Number(last)];
    }
    return this.#ephemeral;
  }
}
