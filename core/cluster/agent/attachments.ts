import { KeyedMutex } from "#core/lib/concurrency";
import { invalid, isKind, withContext } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import type { EndpointRequest, NetworkContainer, Networks } from "#core/networks";
import type { LeaderClient } from "../rpc/leader-client.ts";
import type { AttachmentRecord } from "../state/records.ts";
import type { OverlayNetworks } from "./overlay-networks.ts";

/** How long an address is kept for a container that has asked for it and not joined. */
const JOINING_MS = 45_000;
const MAX_DNS_NAME_LENGTH = 255;

/** The addresses that the leader lends to this node's own containers, for as long as they run on an overlay network. */
export class ContainerAttachments {
  readonly #networks: Networks;
  readonly #leaderClient: LeaderClient;
  readonly #overlays: OverlayNetworks;
  readonly #closing: AbortSignal;
  /** By container, so that giving an address back cannot overtake a restart's asking for it. */
  readonly #mutex = new KeyedMutex();
  readonly #held = new Map<string, { record: AttachmentRecord; joiningUntil: number }>();

  constructor(networks: Networks, leaderClient: LeaderClient, overlays: OverlayNetworks, closing: AbortSignal) {
    this.#networks = networks;
    this.#leaderClient = leaderClient;
    this.#overlays = overlays;
    this.#closing = closing;
  }

  get isEmpty(): boolean {
    return this.#held.size === 0;
  }

  /** Remembers those that an earlier daemon was given. */
  adopt(records: readonly AttachmentRecord[]): void {
    for (const record of records)
      if (!this.#held.has(record.id)) this.#held.set(record.id, { record, joiningUntil: 0 });
  }

  acquire({ id, name, config }: NetworkContainer, request: EndpointRequest): Promise<EndpointRequest> {
    return this.#mutex.run(id, async () => {
      const names = [...new Set([name, ...(request.Aliases ?? []), shortId(id), config.Hostname])].filter(
        (text) => text && text.length <= MAX_DNS_NAME_LENGTH,
      );
      const asked = {
        network: request.network,
        containerId: id,
        names,
        address: request.IPAMConfig?.IPv4Address || undefined,
      };
      const record = await this.#leaderClient.call("attach", asked, { fresh: true }).catch((error: unknown) => {
        throw isKind(error, "unavailable")
          ? withContext(`Could not attach to network ${request.network}`, error)
          : error;
      });
      const hold = { record, joiningUntil: 0 };
      this.#held.set(record.id, hold);
      if (request.MacAddress)
        throw invalid("on an overlay network, a container's MAC address follows from its IP address");
      await this.#overlays.awaitNetworks([record.networkId], this.#closing);
      // The container's first packet should find the other nodes ready to answer.
      // If that cannot be confirmed, the container can still run.
      await this.#leaderClient.call("awaitSpread", {}).catch(() => {});
      hold.joiningUntil = performance.now() + JOINING_MS;
      return {
        ...request,
        network: record.networkId,
        IPAMConfig: { ...request.IPAMConfig, IPv4Address: record.address },
      };
    });
  }

  /** From now on the address is needed only while the container is on the network. */
  joined(containerId: string, networkId: string): void {
    for (const hold of this.#held.values()) {
      if (hold.record.container?.id === containerId && hold.record.networkId === networkId) hold.joiningUntil = 0;
    }
  }

  /** Gives back the addresses of containers that have stopped or left. What fails is tried at the next sweep. */
  async sweep(exists: (containerId: string) => boolean): Promise<void> {
    const release = async (id: string, containerId: string) => {
      const { record, joiningUntil = 0 } = this.#held.get(id) ?? {};
      if (!record || (exists(containerId) && performance.now() < joiningUntil)) return;
      if (this.#networks.connections.liveOn(record.networkId).some(({ owner }) => owner.id === containerId)) return;
      await this.#leaderClient.call("detach", { id }, { retryForMs: 1000 });
      this.#held.delete(id);
    };
    const all = [...this.#held.values()].map(({ record }) => [record.id, record.container?.id ?? ""] as const);
    await Promise.allSettled(
      all.map(([id, containerId]) => this.#mutex.run(containerId, () => release(id, containerId))),
    );
  }
}
