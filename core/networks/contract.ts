import type { ContainerConfig } from "#core/api/container-config";
import type { Endpoints, NetworkSettings } from "#core/api/endpoints";
import type { HostConfig } from "#core/api/host-config";

/** A container as networks see it. `container:` in its `NetworkMode` names a full ID, unless that container did not exist yet. */
export interface NetworkContainer {
  readonly id: string;
  /** Without the leading slash. */
  readonly name: string;
  readonly config: ContainerConfig;
  readonly hostConfig: HostConfig;
  /** Where its hosts, hostname and resolv.conf files go. `attach` may have to create it. */
  readonly folder: string;
}

/** Host paths to be mounted on /etc/hosts, /etc/hostname and /etc/resolv.conf. */
export interface NameFiles {
  hosts: string;
  hostname: string;
  resolvConf: string;
}

export interface Sandbox {
  /** The network namespace to join, fully set up. Absent for the host's. */
  namespacePath?: string;
  files: NameFiles;
  /** Variables from legacy links. */
  env: string[];
}

/** A stored container, as start-up finds it. */
export interface RecoveredContainer {
  container: NetworkContainer;
  running: boolean;
  /** Whether it has ever run, and so has name files. */
  hasStarted: boolean;
}

/** What containers need from networks, which keep each container's endpoints in their own records. */
export interface ContainerNetworking {
  /** Validates ports, links, DNS options and endpoints, and stores them. On failure nothing is kept. */
  register(container: NetworkContainer, endpoints: Endpoints): Promise<{ warnings: string[] }>;
  /** Gives a starting container its namespace, addresses, ports and name files. On failure nothing is kept. */
  attach(id: string): Promise<Sandbox>;
  /**
   * Takes back what `attach` gave. Before it returns, `settingsOf` shows no addresses and the ports can be given to
   * someone else; the promise covers the slow work in the kernel. Does nothing for a container that is not attached.
   */
  detach(id: string): Promise<void>;
  /** Forgets a removed container. */
  unregister(id: string): Promise<void>;
  rename(id: string, name: string): Promise<void>;
  /** At start-up: takes on the stored containers, re-adopts the sandboxes of those that run, and clears everything else. */
  recover(containers: readonly RecoveredContainer[], keepRecordsOf: readonly string[]): Promise<void>;
  /** Reads memory. The same object comes back until something in it changes, so callers can cache by identity. */
  settingsOf(id: string): NetworkSettings;
  /** Reads memory. Set once the container has been attached. */
  filesOf(id: string): NameFiles | undefined;
  /** The MAC address that the user chose on the network of its `NetworkMode`. */
  chosenMacOf(id: string): string | undefined;
  /** The ID of the container that a legacy link's name, `parent/alias`, stands for. */
  linkTargetOf(linkName: string): string | undefined;
  /** Legacy links from this container: whom it links to, and the `/target:/container/alias` form that inspect shows. */
  linksOf(id: string): readonly { targetId: string; text: string }[];
  /** `Sandbox.env` again, for a container that was adopted. Empty if a target no longer runs. */
  linkVariablesOf(id: string): string[];
  /** The `/parent/alias` names under which others link to this container. */
  linkNamesOf(id: string): readonly string[];
  removeLink(parentId: string, alias: string): Promise<void>;
}

export interface BuildSandboxRequest {
  /** `bridge`, `host`, `none`, a network or `container:NAME`. Empty and `default` mean `bridge`. */
  networkMode: string;
  hostname: string;
  /** `name:address` lines for /etc/hosts. */
  extraHosts: readonly string[];
  /** Where the name files go. It is created, and is the caller's to remove. */
  folder: string;
}

/** What builds need from networks. */
export interface BuildNetworking {
  /** A sandbox that is not stored and publishes no events. After a crash, the next start-up clears it away. */
  openSandbox(request: BuildSandboxRequest): Promise<Sandbox & AsyncDisposable>;
}
