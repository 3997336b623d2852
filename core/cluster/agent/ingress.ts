import { decode } from "#core/api/decode";
import { NetworkCreateRequest } from "#core/api/networks";
import { ignoreKind, systemError } from "#core/lib/errors";
import { formatAddress, Subnet } from "#core/linux/ip-address";
import { GATEWAY_BRIDGE, type Network, type Networks, type PublishedPorts } from "#core/networks";
import type { IngressUplink, LoadBalancedService } from "#core/networks/drivers/overlay";

const BRIDGE_INTERFACE = "davit_gwbridge";
const bridgeOption = (name: string) => `com.docker.network.bridge.${name}`;

/** The bridge by which containers on overlay networks reach the outside. The user may have made it beforehand. */
export async function gatewayBridge(networks: Networks): Promise<Network> {
  if (!networks.networkStore.named(GATEWAY_BRIDGE)) {
    const Options = { [bridgeOption("name")]: BRIDGE_INTERFACE, [bridgeOption("enable_icc")]: "false" };
    await networks.admin
      .create(decode(NetworkCreateRequest, { Name: GATEWAY_BRIDGE, Options }))
      .catch(ignoreKind("conflict"));
  }
  return networks.networkStore.get(GATEWAY_BRIDGE);
}

/** The ingress network takes the bridge's last address: the same for every daemon, and the last that a container gets. */
export async function claimUplink(networks: Networks): Promise<IngressUplink> {
  const { id, pools, options, ipam } = await gatewayBridge(networks);
  const pool = pools.find(({ subnet }) => Subnet.of(subnet).family === 4);
  if (!pool?.gateway) throw systemError(`the network ${GATEWAY_BRIDGE} has no IPv4 gateway`);
  const { last, prefixLength } = Subnet.of(pool.subnet);
  const address = formatAddress(4, last - 1n);
  const driver = await networks.drivers.ipam.get(ipam.driver);
  const isAContainers = networks.connections
    .usersOf(id)
    .some(({ endpoint }) => endpoint.addresses[4]?.address === address);
  if (!isAContainers) await driver.releaseAddress(pool, address);
  await driver.claimAddress(pool, { address, purpose: "reserved" });
  return {
    bridge: options[bridgeOption("name")] ?? `br-${id.slice(0, 12)}`,
    address: new Subnet(address, prefixLength),
    gateway: pool.gateway,
  };
}

/** The host's ports that lead into the ingress network. */
export class IngressPorts {
  readonly #networks: Networks;
  readonly #open = new Map<string, PublishedPorts>();

  constructor(networks: Networks) {
    this.#networks = networks;
  }

  /** A port that another program holds does not keep the others closed. Its failure is thrown at the end. */
  async set(ports: LoadBalancedService["ports"], address: string): Promise<void> {
    const wanted = new Map(ports.map((port) => [`${port.published}/${port.protocol}`, port]));
    const closing = [...this.#open].filter(([key]) => !wanted.has(key));
    for (const [key] of closing) this.#open.delete(key);
    await Promise.all(closing.map(([, published]) => published.close()));
    const opening = [...wanted].filter(([key]) => !this.#open.has(key));
    const outcomes = await Promise.allSettled(
      opening.map(async ([key, { protocol, published: port }]) => {
        const published = this.#networks.publishedPorts(`ingress ${key}`);
        await published.publish([{ protocol, port, hostPorts: [port, port] }], {
          addresses: { 4: address },
          routed: [],
        });
        this.#open.set(key, published);
      }),
    );
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
