import { setImmediate as nextTurn } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "#core/lib/errors";
import { forgetUdpFlows } from "#core/linux/conntrack";
import { ANY_ADDRESS, FAMILIES, type Family, familyOf, isLoopback } from "#core/linux/ip-address";
import type { Netlink } from "#core/linux/netlink";
import type { Element } from "#core/linux/nftables";
import { listAddresses } from "#core/linux/routing";
import type { PortPublishing } from "../drivers/contract.ts";
import type { Firewall } from "../firewall/firewall.ts";
import { forwardingElement, openPortElement } from "../firewall/ruleset.ts";
import type { HeldPort, HostPorts } from "./host-ports.ts";
import { type ContainerPort, inPublishingOrder, type PortRequest } from "./requests.ts";

/** One published port on one address of the host. */
export interface HostBinding extends ContainerPort {
  hostAddress: string;
  /** 0 where the port is routed instead of translated. */
  hostPort: number;
}

/** The container's addresses that published ports lead to. */
export interface PortTarget extends PortPublishing {
  addresses: Partial<Record<Family, string>>;
}

export interface PortDeps {
  hostPorts: HostPorts;
  firewall: Firewall;
  hostNetlink: Netlink;
  log: Logger;
}

const TURN_BUDGET_MS = 5;

/** The published ports of one sandbox. They keep their numbers while its networks change. */
export class PublishedPorts {
  readonly #owner: string;
  readonly #deps: PortDeps;
  #bindings: HostBinding[] = [];
  #held: HeldPort[] = [];
  #target: PortTarget | undefined;
  #closed = false;

  constructor(sandboxId: string, deps: PortDeps) {
    this.#owner = `ports ${sandboxId}`;
    this.#deps = deps;
  }

  get bindings(): readonly HostBinding[] {
    return this.#bindings;
  }

  /** Takes the host ports if they are not held yet, and points them at `target`. Without one they are given up. */
  async publish(requests: readonly PortRequest[], target: PortTarget | undefined): Promise<void> {
    if (requests.length === 0 || JSON.stringify(target) === JSON.stringify(this.#target)) return;
    if (!target) return this.#unpublish();
    this.#target = target;
    try {
      if (this.#bindings.length === 0) {
        await this.#eachInBatches(inPublishingOrder(requests), (request) => this.#claim(request, target));
      }
      this.#deps.hostPorts.keep(this.#held);
      await this.#forward(this.#bindings);
    } catch (error) {
      await this.#unpublish();
      throw error;
    }
  }

  /** Takes over the ports that an earlier daemon published. */
  async adopt(bindings: readonly HostBinding[], target: PortTarget | undefined): Promise<void> {
    if (!target || bindings.length === 0) return;
    this.#target = target;
    this.#bindings = [...bindings];
    await this.#eachInBatches(bindings, ({ hostAddress, hostPort, ...port }) => {
      try {
        if (hostPort) this.#hold(port, [hostAddress], [hostPort, hostPort]);
      } catch (error) {
        this.#deps.log.warn(`a published port was taken while the daemon was down: ${messageOf(error)}`);
      }
    });
    this.#deps.hostPorts.keep(this.#held);
    await this.#deps.firewall.set(this.#owner, this.#elements());
  }

  /** The ports are free for others when this returns; the promise covers the firewall. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#unpublish();
  }

  async #unpublish(): Promise<void> {
    const withdrawn = this.#bindings;
    this.#deps.hostPorts.release(this.#held);
    [this.#bindings, this.#held, this.#target] = [[], [], undefined];
    await this.#forward(withdrawn);
  }

  /** Thousands of sockets take too long for one turn of the event loop. */
  async #eachInBatches<Item>(items: readonly Item[], work: (item: Item) => void): Promise<void> {
    let turnBegan = performance.now();
    for (const item of items) {
      if (performance.now() - turnBegan > TURN_BUDGET_MS) turnBegan = await nextTurn().then(() => performance.now());
      if (this.#closed) return;
      work(item);
    }
  }

  #claim({ hostAddress, hostPorts, protocol, port }: PortRequest, target: PortTarget): void {
    const chosen = hostAddress ?? (target.defaultAddress === ANY_ADDRESS[4] ? undefined : target.defaultAddress);
    const addresses = chosen ? [chosen] : FAMILIES.map((family) => ANY_ADDRESS[family]);
    const isRouted = (address: string) => target.routed.includes(familyOf(this.#addressFor(address) ?? address));
    const translated = addresses.filter((address) => !isRouted(address));
    const held = translated.length > 0 ? this.#hold({ protocol, port }, translated, hostPorts) : undefined;
    for (const address of addresses) {
      const isBound = isRouted(address) ? target.addresses[familyOf(address)] : held?.addresses.includes(address);
      const hostPort = held && !isRouted(address) ? held.port : 0;
      if (isBound) this.#bindings.push({ protocol, port, hostAddress: address, hostPort });
    }
  }

  #hold({ protocol, port }: ContainerPort, addresses: string[], range: PortRequest["hostPorts"]) {
    const relayTargetFor = (hostAddress: string) => () => {
      const address = this.#addressFor(hostAddress);
      return address ? { address, port } : undefined;
    };
    const held = this.#deps.hostPorts.claim({ protocol, addresses, range, relayTargetFor });
    this.#held.push(held);
    return held;
  }

  #addressFor(hostAddress: string): string | undefined {
    const addresses = this.#target?.addresses;
    return addresses?.[familyOf(hostAddress)] ?? addresses?.[4] ?? addresses?.[6];
  }

  #elements(): Element[] {
    return this.#bindings.flatMap(({ protocol, port, hostAddress, hostPort }) => {
      const address = this.#target?.addresses[familyOf(hostAddress)];
      if (!address || hostAddress === "::1") return [];
      const host = { address: hostAddress, port: hostPort };
      return [
        ...(hostPort ? [forwardingElement(protocol, host, { address, port })] : []),
        ...(isLoopback(hostAddress) ? [] : [openPortElement(protocol, { address, port })]),
      ];
    });
  }

  async #forward(changed: readonly HostBinding[]): Promise<void> {
    const { firewall, hostNetlink, log } = this.#deps;
    await firewall.set(this.#owner, this.#elements());
    const udpPorts = new Set(changed.filter(({ protocol }) => protocol === "udp").map(({ hostPort }) => hostPort));
    if (udpPorts.size === 0 || !firewall.enabled) return;
    try {
      const local = new Set((await listAddresses(hostNetlink)).map(({ address }) => address.address));
      await forgetUdpFlows(udpPorts, (address) => isLoopback(address) || local.has(address));
    } catch (error) {
      log.warn(`cannot clear old UDP flows, whose senders may not reach the container: ${messageOf(error)}`);
    }
  }
}
