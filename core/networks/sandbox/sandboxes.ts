import { ignoreKind, withContext } from "#core/lib/errors";
import { randomId } from "#core/lib/ids";
import { setLink } from "#core/linux/links";
import { NetNamespace, setNetSysctl } from "#core/linux/net-namespace";
import type { HostLinks } from "../drivers/host-links.ts";
import type { Network } from "../network.ts";
import type { Connection } from "./connections.ts";
import { GATEWAY_REQUEST } from "./gateway-bridge.ts";
import { LiveSandbox, type SandboxDeps } from "./live-sandbox.ts";
import type { EndpointRequest, SandboxOwner } from "./owner.ts";
import type { SandboxState } from "./state-files.ts";

/** Starts wait when this many sandboxes are still being torn down, so that clean-up cannot fall behind without end. */
const MAX_CLOSING = 64;

/** By then the start that used the last spare is waiting for containerd, and the event loop is free. */
const SPARE_DELAY_MS = 10;

/** The file may be a chain of links into folders that come and go, which is simpler to look at than to watch. */
const RESOLV_CONF_POLL_MS = 2000;

interface RunningOwner {
  owner: SandboxOwner;
  /** Absent when their record is damaged, and then every endpoint stays. */
  requests: readonly EndpointRequest[] | undefined;
}

type NamespaceMaker = () => NetNamespace | Promise<NetNamespace>;

async function freshNamespace(create: NamespaceMaker): Promise<NetNamespace> {
  const namespace = await create();
  try {
    // IPv6 is turned on for each interface that gets an address. Loopback exists already, and keeps it.
    namespace.enter(() => setNetSysctl("ipv6/conf/default/disable_ipv6", 1));
    await namespace.netlink.request(setLink("lo", { up: true }));
    return namespace;
  } catch (error) {
    await namespace.close();
    throw error;
  }
}

/** Opens sandboxes, and keeps the slow parts of that and of closing them off the request path. */
export class Sandboxes {
  readonly #deps: SandboxDeps;
  readonly #links: HostLinks;
  readonly #create: NamespaceMaker;
  /** Closed sandboxes that the kernel is not done with. */
  readonly #closing = new Set<Promise<void>>();
  /** The open ones, with the host's DNS settings as each has them, if that is known. */
  readonly #open = new Map<LiveSandbox, string | undefined>();
  #resolvConfTimer: NodeJS.Timeout | undefined;
  /** Made ahead and never used before. It is not pinned, so it cannot outlive the daemon. */
  #spare: Promise<NetNamespace | undefined> | undefined;

  constructor(deps: SandboxDeps, links: HostLinks, create: NamespaceMaker = NetNamespace.create) {
    this.#create = () => links.unlocked().then(create);
    this.#deps = deps;
    this.#links = links;
  }

  /** On failure nothing is kept. */
  async open(owner: SandboxOwner, requests: readonly EndpointRequest[], linkLines: readonly string[] = []) {
    let sandbox: LiveSandbox | undefined;
    try {
      while (this.#closing.size >= MAX_CLOSING) await Promise.race(this.#closing);
      const onHost = requests.some(({ network }) => network === "host");
      sandbox = new LiveSandbox(randomId(), owner, onHost ? undefined : await this.#takeNamespace(), this.#deps);
      if (sandbox.path) await sandbox.namespace?.pin(sandbox.path);
      await sandbox.setUp(requests, linkLines);
      this.#followHostResolvers(sandbox);
      if (!onHost) setTimeout(() => this.#makeSpare(), SPARE_DELAY_MS).unref();
      return sandbox;
    } catch (error) {
      if (sandbox) await this.close(sandbox);
      throw withContext("failed to set up container networking", error);
    }
  }

  /** Resolves once the sandbox is cut off and its addresses are free. The rest goes on afterwards. Never fails. */
  close(sandbox: LiveSandbox): Promise<void> {
    this.#open.delete(sandbox);
    const released = sandbox.close();
    const cleared = released
      .then(async () => {
        await sandbox.namespace?.close();
        await this.#deps.stateFiles.remove(sandbox.id);
        await this.#links.swept();
      })
      .catch((error) => this.#report(error, "cannot remove a network namespace"))
      .finally(() => this.#closing.delete(cleared));
    this.#closing.add(cleared);
    return released;
  }

  /** Ends one connection of a sandbox that stays. Afterwards the interface is gone from it. */
  async leave(sandbox: LiveSandbox, connection: Connection): Promise<void> {
    await sandbox.leave(connection);
    await this.#links.swept();
  }

  /** Resolves once nothing is left of the sandboxes that have been closed. */
  async cleared(): Promise<void> {
    await Promise.all(this.#closing);
    await this.#links.swept();
  }

  /** Takes over the sandboxes of the owners that still run, by their IDs, and clears away the others. */
  async recover(running: ReadonlyMap<string, RunningOwner>) {
    const adopted = new Map<string, LiveSandbox>();
    for (const state of await this.#deps.stateFiles.load()) {
      const adopter = state.names && !adopted.has(state.tenantId) ? running.get(state.tenantId) : undefined;
      try {
        const namespace = this.#reopen(state);
        if (adopter && (namespace || state.onHost)) {
          const sandbox = new LiveSandbox(state.id, adopter.owner, namespace, this.#deps);
          adopted.set(state.tenantId, sandbox);
          await sandbox.adopt(state, await this.#restoreEndpoints(state, namespace, adopter));
          this.#followHostResolvers(sandbox);
        } else {
          await this.#restoreEndpoints(state, namespace, undefined);
          await namespace?.close();
          await this.#deps.stateFiles.remove(state.id);
        }
      } catch (error) {
        this.#report(error, `cannot recover the network of container ${state.tenantId}`);
      }
    }
    void this.#links.sweep();
    return adopted;
  }

  #followHostResolvers(sandbox: LiveSandbox): void {
    this.#open.set(sandbox, undefined);
    this.#resolvConfTimer ??= setTimeout(() => void this.#pollHostResolvers(), RESOLV_CONF_POLL_MS).unref();
  }

  async #pollHostResolvers(): Promise<void> {
    const { nameResolution, namesRestored, log } = this.#deps;
    const warn = (error: unknown) => log.warn({ err: error }, "cannot update a container's resolv.conf");
    await namesRestored;
    const { host } = nameResolution;
    const settings = await Promise.all([host.current(), host.behindStub()]).then(JSON.stringify, () => undefined);
    for (const [sandbox, known] of this.#open) {
      if (!settings || settings === known) continue;
      this.#open.set(sandbox, settings);
      await sandbox.followHostResolvers().catch(warn);
    }
    if (this.#open.size > 0) this.#resolvConfTimer?.refresh();
    else this.#resolvConfTimer = undefined;
  }

  #reopen({ id, onHost }: SandboxState): NetNamespace | undefined {
    try {
      return onHost ? undefined : NetNamespace.open(this.#deps.stateFiles.namespacePath(id));
    } catch {
      // The exec root has outlived a reboot, or the daemon was killed as it removed this one.
      return undefined;
    }
  }

  /** Gives the endpoints that their owner still asks for, and ends the others. */
  async #restoreEndpoints(
    { endpoints }: SandboxState,
    namespace: NetNamespace | undefined,
    adopter: RunningOwner | undefined,
  ): Promise<Connection[]> {
    const { connections } = this.#deps;
    const kept: Connection[] = [];
    for (const endpoint of endpoints) {
      const network = this.#findNetwork(endpoint.networkId);
      if (!network) continue;
      const requests = adopter?.requests
        ? [...adopter.requests, GATEWAY_REQUEST]
        : [GATEWAY_REQUEST, { network: network.name }];
      const request = requests.find((each) => this.#findNetwork(each.network) === network);
      if (adopter && request) kept.push(await connections.adopt(adopter.owner, network, request, endpoint));
      else await connections.removeStale(network, endpoint, namespace);
    }
    return kept;
  }

  #findNetwork(reference: string): Network | undefined {
    try {
      return this.#deps.networkOf(reference);
    } catch (error) {
      return ignoreKind("notFound")(error);
    }
  }

  async #takeNamespace(): Promise<NetNamespace> {
    const spare = this.#spare;
    this.#spare = undefined;
    return (await spare) ?? (await freshNamespace(this.#create));
  }

  #makeSpare(): void {
    this.#spare ??= freshNamespace(this.#create).catch((error) =>
      this.#report(error, "cannot make a network namespace ahead"),
    );
  }

  #report(error: unknown, message: string): undefined {
    this.#deps.log.error({ err: error }, message);
  }
}
