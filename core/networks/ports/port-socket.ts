import { joinHostPort } from "#core/linux/ip-address";
import { boundSocket, type Transport } from "#core/linux/sockets";
import type { DescriptorStore, HeldEntry } from "#core/linux/standby";
import { type Relay, type RelayAddress, type RelayTarget, relay } from "./relay.ts";

const KIND = "port";
/** A container that has exited will never close its side, but what it sent last may still be on its way. */
const LINGER_MS = 2000;
/** A call takes only so many arguments. */
const KEYS_PER_CALL = 20_000;

/** What the standby knows of a port. Later releases read it. */
export interface HeldPortDescription {
  transport: Transport;
  address: string;
  target?: RelayAddress;
}

/** The socket that holds one port on one address of the host, so that nothing else can take it. It outlives the daemon. */
export class PortSocket {
  readonly #key: string;
  readonly #entry: () => HeldEntry<HeldPortDescription>;
  readonly #relay: Relay;

  constructor(transport: Transport, { address, port }: RelayAddress, target: RelayTarget, standby: DescriptorStore) {
    const key = `${joinHostPort(address, port)}/${transport}`;
    const fd = standby.take(KIND, key)?.descriptors[0] ?? boundSocket(transport, address, port);
    this.#key = key;
    this.#entry = () => ({ kind: KIND, key, descriptors: [fd], description: { transport, address, target: target() } });
    this.#relay = relay(transport, fd, address, target);
  }

  /** Tells the standby of the sockets, and of where they lead now. */
  static hold(sockets: readonly PortSocket[], standby: DescriptorStore): void {
    for (let at = 0; at < sockets.length; at += KEYS_PER_CALL) {
      standby.hold(...sockets.slice(at, at + KEYS_PER_CALL).map((socket) => socket.#entry()));
    }
  }

  /** The ports are free when this returns. */
  static close(sockets: readonly PortSocket[], standby: DescriptorStore): void {
    for (let at = 0; at < sockets.length; at += KEYS_PER_CALL) {
      standby.release(KIND, ...sockets.slice(at, at + KEYS_PER_CALL).map((socket) => socket.#key));
    }
    for (const socket of sockets) void socket.#relay.close(LINGER_MS);
  }
}
