import { readFileSync } from "node:fs";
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

class PortInUseError extends Error {}

const collide = (a: string, b: string) => a === b || (familyOf(a) === familyOf(b) && [a, b].some(isAnyAddress));

/** Shares out the host's ports. */
export class HostPorts {
  /** From `port/protocol` to the addresses on which it is held. */
  readonly #held = new Map<string, string[]>();
  readonly #standby: DescriptorStore;
  #ephemeral: readonly [number, number] | undefined;
  #lastEphemeral = 0;

  /** `reserved` are the daemon's own TCP ports, which it may not have opened yet when containers start at start-up. */
  constructor(reserved: readonly { address: string; port: number }[], standby: DescriptorStore) {
    this.#standby = standby;
    for (const { address, port } of reserved) this.#note(`${port}/tcp`, address);
  }

  claim(claim: HostPortClaim): HeldPort {
    const [first, last] = claim.range ?? this.#ephemeralRange();
    const count = last - first + 1;
    // Ephemeral ports go round, so that a new container does not get the traffic that was meant for an old one.
    const start = claim.range ? 0 : Math.max(this.#lastEphemeral + 1 - first, 0);
    let lastError: unknown;
    for (let tried = 0; tried < count; tried++) {
      const port = first + ((start + tried) % count);
      try {
        const held = this.#hold(claim, port);
        if (!claim.range) this.#lastEphemeral = port;
        return held;
      } catch (error) {
        if (!(error instanceof PortInUseError)) throw error;
        lastError = error;
      }
    }
    throw systemError(count === 1 ? messageOf(lastError) : `all ports are allocated in the range ${first}-${last}`);
  }

  /** Has the ports outlive the daemon. To be called again when their targets change. */
  keep(ports: readonly HeldPort[]): void {
    PortSocket.hold(
      ports.flatMap(({ sockets }) => sockets),
      this.#standby,
    );
  }

  release(ports: readonly HeldPort[]): void {
    for (const { port, protocol, addresses } of ports) {
      const key = `${port}/${protocol}`;
      const left = this.#held.get(key)?.filter((address) => !addresses.includes(address)) ?? [];
      if (left.length > 0) this.#held.set(key, left);
      else this.#held.delete(key);
    }
    PortSocket.close(
      ports.flatMap(({ sockets }) => sockets),
      this.#standby,
    );
  }

  #hold({ protocol, addresses, relayTargetFor }: HostPortClaim, port: number): HeldPort {
    const key = `${port}/${protocol}`;
    const taken = addresses.find((address) => this.#held.get(key)?.some((other) => collide(address, other)));
    if (taken) throw new PortInUseError(`Bind for ${joinHostPort(taken, port)} failed: port is already allocated`);

    const held: HeldPort = { protocol, port, addresses: [], sockets: [] };
    for (const address of addresses) {
      try {
        // Node has no SCTP sockets, so only the kernel forwards those ports.
        if (protocol !== "sctp")
          held.sockets.push(new PortSocket(protocol, { address, port }, relayTargetFor(address), this.#standby));
        held.addresses.push(address);
        this.#note(key, address);
      } catch (error) {
        if (addresses.length > 1 && hasCode(error, "EAFNOSUPPORT")) continue;
        this.release([held]);
        const message = `failed to bind host port ${joinHostPort(address, port)}/${protocol}: ${messageOf(error).replace(/^\w+: /, "")}`;
        throw hasCode(error, "EADDRINUSE") ? new PortInUseError(message) : systemError(message);
      }
    }
    return held;
  }

  #note(key: string, address: string): void {
    this.#held.set(key, [...(this.#held.get(key) ?? []), address]);
  }

  #ephemeralRange(): readonly [number, number] {
    if (!this.#ephemeral) {
      const [first, last] = readFileSync("/proc/sys/net/ipv4/ip_local_port_range", "utf8").split(/\s+/);
      this.#ephemeral = [Number(first), Number(last)];
    }
    return this.#ephemeral;
  }
}
