import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import type { EndpointSettings, Endpoints, NetworkSettings } from "#core/api/endpoints";
import type { EventPublisher } from "#core/events";
import { KeyedMutex } from "#core/lib/concurrency";
import { conflict, invalid, notFound, systemError } from "#core/lib/errors";
import type { ContainerNetworking, Member, NameFiles, Sandbox } from "../contract.ts";
import { nameFilesIn } from "../files/name-files.ts";
import type { Firewall } from "../firewall/firewall.ts";
import { DEFAULT_BRIDGE, isPredefined, type Network } from "../network.ts";
import type { Catalog } from "../network-store.ts";
import { isAskedFor } from "../sandbox/gateway-bridge.ts";
import type { EndpointRequest } from "../sandbox/owner.ts";
import type { Sandboxes } from "../sandbox/sandboxes.ts";
import { endpointRequestOf } from "./endpoint-request.ts";
import type { Entry, Roster } from "./endpoint-store.ts";
import { LegacyLinks } from "./legacy-links.ts";
import { NO_SETTINGS, SettingsViews } from "./settings-view.ts";
import { checkConnect, checkEnrollment, sharedWith } from "./validation.ts";

export interface MemberServices {
  roster: Roster;
  catalog: Catalog;
  sandboxes: Sandboxes;
  firewall: Firewall;
  events: EventPublisher;
  log: Logger;
}

/** Networks that reach beyond this host, and exist on it only while they are needed. */
export interface NetworkScope {
  /**
   * Called for each request just before it is looked up and joined. For one of its networks, it makes the local copy
   * exist and gives the request that holds for this run. Any other it gives back as it is.
   */
  prepare(member: Member, request: EndpointRequest): Promise<EndpointRequest>;
}

/** Containers on networks, from their creation to their removal. */
export class Members implements ContainerNetworking {
  readonly #services: MemberServices;
  readonly #roster: Roster;
  readonly #links: LegacyLinks;
  readonly #views: SettingsViews;
  readonly #queue = new KeyedMutex();
  #scope: NetworkScope | undefined;

  constructor(services: MemberServices) {
    this.#services = services;
    this.#roster = services.roster;
    this.#links = new LegacyLinks(services.roster, services.firewall);
    this.#views = new SettingsViews((name) => services.catalog.named(name));
  }

  setScope(scope: NetworkScope | undefined): void {
    this.#scope = scope;
  }

  async enroll(member: Member, endpoints: Endpoints): Promise<{ warnings: string[] }> {
    const { requests, warnings } = checkEnrollment(member, endpoints, (reference) =>
      this.#services.catalog.find(reference),
    );
    const links = isPredefined(requests[0]?.network ?? "") ? this.#links.resolve(member) : [];
    await this.#roster.add(member, { endpoints: requests, links });
    return { warnings };
  }

  attach(id: string): Promise<Sandbox> {
    return this.#queue.run(id, async () => {
      const entry = this.#roster.get(id);
      if (sharedWith(entry.member) !== undefined) return this.#share(entry);
      if (entry.sandbox) await this.detach(id);
      const env = this.#links.variablesFor(entry);
      const requests = await this.#currentRequests(entry);
      const sandbox = await this.#services.sandboxes.open(entry.member, requests, this.#links.hostLinesFor(entry));
      Object.assign(entry, { sandbox, files: sandbox.files });
      for (const { network } of sandbox.connections.filter(isAskedFor)) this.#announce("connect", network, entry);
      await this.#refreshLinks(entry);
      return { namespacePath: sandbox.path, files: sandbox.files, env };
    });
  }

  async detach(id: string): Promise<void> {
    const entry = this.#roster.find(id);
    const sandbox = entry?.sandbox;
    if (!sandbox) return;
    entry.sandbox = undefined;
    for (const { network } of sandbox.connections.filter(isAskedFor)) this.#announce("disconnect", network, entry);
    await Promise.all([this.#refreshLinks(entry), this.#services.sandboxes.close(sandbox)]);
  }

  withdraw(id: string): Promise<void> {
    return this.#queue.run(id, async () => {
      const entry = this.#roster.find(id);
      if (entry) await Promise.all([this.detach(id), this.#roster.remove(entry)]);
    });
  }

  rename(id: string, name: string): Promise<void> {
    return this.#queue.run(id, async () => {
      const entry = this.#roster.get(id);
      entry.member = { ...entry.member, name };
      entry.sandbox?.rename(entry.member);
      await this.#refreshLinks(entry);
    });
  }

  async recover(members: readonly { member: Member; running: boolean }[]): Promise<void> {
    const { sandboxes, firewall, log } = this.#services;
    await this.#roster.load(members.map(({ member }) => member));
    const running = members.filter(({ running }) => running).map(({ member }) => this.#roster.get(member.id));
    const owners = running.map(
      ({ member, record }) => [member.id, { tenant: member, requests: record.endpoints }] as const,
    );
    for (const [id, sandbox] of await sandboxes.recover(new Map(owners))) this.#roster.get(id).sandbox = sandbox;
    for (const entry of running) {
      await entry.sandbox?.resume(this.#links.hostLinesFor(entry)).catch((error) => {
        log.error({ err: error, container: entry.member.id }, "cannot bring a container's network up to date");
      });
      await this.#links.openPorts(entry);
    }
    await firewall.activate();
  }

  settingsOf(id: string): NetworkSettings {
    const entry = this.#roster.find(id);
    return entry ? this.#views.of(entry) : NO_SETTINGS;
  }

  filesOf(id: string): NameFiles | undefined {
    const entry = this.#roster.find(id);
    if (entry && entry.files === undefined) {
      // Found out on first use, so that a boot does not have to look into every container's folder.
      const ownerId = sharedWith(entry.member);
      const own = nameFilesIn(entry.member.folder);
      entry.files = (ownerId ? this.filesOf(ownerId) : existsSync(own.hosts) && own) || null;
    }
    return entry?.files ?? undefined;
  }

  linksOf(id: string): { targetId: string; text: string }[] {
    const entry = this.#roster.find(id);
    const links = entry ? this.#links.of(entry) : [];
    return links.map(({ target: { member }, linkName }) => ({
      targetId: member.id,
      text: `/${member.name}:${linkName}`,
    }));
  }

  linkVariablesOf(id: string): string[] {
    const entry = this.#roster.find(id);
    return entry && this.#links.areLive(entry) ? this.#links.variablesFor(entry) : [];
  }

  linkNamesOf(id: string): string[] {
    const links = this.#roster.parentsOf(id).flatMap((parent) => this.#links.of(parent));
    return links.filter(({ target }) => target.member.id === id).map(({ linkName }) => linkName);
  }

  removeLink(parentId: string, alias: string): Promise<void> {
    return this.#queue.run(parentId, async () => {
      const entry = this.#roster.get(parentId);
      const links = entry.record.links.filter((link) => link.alias !== alias);
      if (links.length === entry.record.links.length)
        throw notFound(`No such container: /${entry.member.name}/${alias}`);
      await this.#roster.update(entry, { links });
      await this.#links.refresh(entry);
    });
  }

  /** A running member joins at once; another when it starts, and the network need not exist until then. */
  connect(reference: string, id: string, settings: Partial<EndpointSettings>): Promise<void> {
    return this.#queue.run(id, async () => {
      const { catalog } = this.#services;
      const entry = this.#roster.get(id);
      const { sandbox, member, record } = entry;
      const asked = endpointRequestOf(reference, catalog.find(reference), settings);
      checkConnect(member, record.endpoints, asked, { running: !!sandbox });
      const prepared = sandbox && (await this.#prepare(member, asked));
      const network = prepared && catalog.get(prepared.network);
      const request = { ...asked, network: network?.name ?? asked.network };

      // An endpoint that is not in the record is undone by the next boot.
      if (prepared) await sandbox.join(prepared);
      try {
        const replaced = record.endpoints.map((other) => (other.network === request.network ? request : other));
        await this.#roster.update(entry, { endpoints: replaced.includes(request) ? replaced : [...replaced, request] });
      } catch (error) {
        await this.#leave(entry, request.network);
        throw error;
      }
      if (network && entry.sandbox) this.#announce("connect", network, entry);
      await this.#refreshLinks(entry);
    });
  }

  disconnect(reference: string, id: string): Promise<void> {
    return this.#queue.run(id, async () => {
      const entry = this.#roster.get(id);
      const { endpoints } = entry.record;
      const isListed = endpoints.some(({ network }) => network === reference);
      const name = isListed ? reference : this.#services.catalog.get(reference).name;
      const others = endpoints.filter(({ network }) => network !== name);
      if (others.length === endpoints.length) throw systemError(`container ${id} is not connected to network ${name}`);
      if (name === "host") {
        throw invalid("cannot disconnect container from host network - container was created in host network mode");
      }
      await this.#roster.update(entry, { endpoints: others });
      const left = await this.#leave(entry, name);
      if (left) this.#announce("disconnect", left, entry);
      await this.#refreshLinks(entry);
    });
  }

  async #leave({ sandbox }: Entry, name: string): Promise<Network | undefined> {
    const connection = sandbox?.connections.find(({ network }) => network.name === name);
    if (!sandbox || !connection) return undefined;
    await this.#services.sandboxes.leave(sandbox, connection);
    return connection.network;
  }

  #share(entry: Entry): Sandbox {
    let owner: Entry = entry;
    for (let id = sharedWith(entry.member); id !== undefined; id = sharedWith(owner.member)) {
      if (id === entry.member.id) throw invalid("cannot join own network namespace");
      owner = this.#roster.get(id);
    }
    if (!owner.sandbox) {
      throw conflict(
        `cannot join network namespace of a non running container: container ${owner.member.name} is not running`,
      );
    }
    entry.files = owner.sandbox.files;
    return { namespacePath: owner.sandbox.path, files: entry.files, env: [] };
  }

  /** What to join now. A request that was made before its network existed comes to name it properly. */
  async #currentRequests(entry: Entry): Promise<EndpointRequest[]> {
    const { catalog } = this.#services;
    const stored = entry.record.endpoints;
    const prepared = await Promise.all(stored.map((request) => this.#prepare(entry.member, request)));
    const endpoints = stored.map((request, index) => ({
      ...request,
      network: prepared[index]?.network ?? request.network,
    }));
    if (!isDeepStrictEqual(endpoints, stored)) await this.#roster.update(entry, { endpoints });
    return prepared.filter(({ network }) => network !== DEFAULT_BRIDGE || catalog.named(DEFAULT_BRIDGE));
  }

  async #prepare(member: Member, request: EndpointRequest): Promise<EndpointRequest> {
    const prepared = (await this.#scope?.prepare(member, request)) ?? request;
    return { ...prepared, network: this.#services.catalog.find(prepared.network)?.name ?? prepared.network };
  }

  #refreshLinks(entry: Entry): Promise<void> {
    return this.#links.refreshAround(entry).catch((error) => {
      this.#services.log.warn({ err: error, container: entry.member.id }, "cannot bring links up to date");
    });
  }

  #announce(action: string, { id, name, driver }: Network, { member }: Entry): void {
    this.#services.events.publish({
      type: "network",
      action,
      id,
      attributes: { container: member.id, name, type: driver },
    });
  }
}
