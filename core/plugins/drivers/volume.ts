import { readlink } from "node:fs/promises";
import { isAbsolute, join } from "node:path";
import * as z from "zod";
import type { Volume } from "#core/api/volumes";
import { Tree } from "#core/lib/archive";
import { messageOf, systemError } from "#core/lib/errors";
import type { OutsideDriver, OutsideVolume, VolumeRecord } from "#core/volumes";
import type { Peer } from "../active-plugin.ts";
import { Nothing, unlessRefused } from "../client.ts";
import type { Directory } from "../resolver.ts";
import type { ReachOptions } from "../unmanaged.ts";

const Reported = z.object({
  Name: z.string(),
  Mountpoint: z.string(),
  CreatedAt: z.string(),
  Status: z.record(z.string(), z.unknown()).optional(),
});
const Listed = z.object({ Volumes: z.array(Reported) });
const Got = z.object({ Volume: Reported.optional() });
const Mounted = z.object({ Mountpoint: z.string() });
const Capabilities = z.object({ Capabilities: z.object({ Scope: z.string() }) });

const EXPECTED = { expected: true };

/** The volume plugins by name. */
export class VolumePlugins {
  readonly #directory: Directory;
  readonly #drivers = new Map<string, VolumePlugin>();

  constructor(directory: Directory) {
    this.#directory = directory;
  }

  find(name: string): OutsideDriver | undefined {
    return this.#drivers.get(this.#directory.fullName(name));
  }

  async get(given: string, options: ReachOptions): Promise<OutsideDriver> {
    const peer = await this.#directory.reach("VolumeDriver", given, options);
    const { name } = peer.client;
    const driver = this.#drivers.get(name) ?? new VolumePlugin(name, this.#directory);
    this.#drivers.set(name, driver);
    await driver.meet(peer, options);
    return driver;
  }
}

class VolumePlugin implements OutsideDriver {
  readonly name: string;
  scope: Volume["Scope"] = "local";
  readonly #directory: Directory;
  /** Where the plugin last said that each volume is, as paths on the host. */
  readonly #paths = new Map<string, string>();
  #met: Peer | undefined;

  constructor(name: string, directory: Directory) {
    this.name = name;
    this.#directory = directory;
  }

  /** Asks for the scope, once for each run of the plugin. */
  async meet(peer: Peer, options: ReachOptions): Promise<void> {
    if (this.#met === peer) return;
    const reply = await peer.client.call("VolumeDriver.Capabilities", {}, Capabilities, options).catch(unlessRefused);
    this.scope = reply?.Capabilities.Scope.toLowerCase() === "global" ? "global" : "local";
    this.#met = peer;
  }

  async create({ name, options }: VolumeRecord): Promise<void> {
    await this.#call("Create", { Name: name, Opts: options ?? {} }, Nothing);
  }

  async remove({ name }: VolumeRecord): Promise<void> {
    await this.#call("Remove", { Name: name }, Nothing).catch(async (error: unknown) => {
      unlessRefused(error);
      const listed = await this.list().catch(() => undefined);
      if (!listed || listed.some((volume) => volume.name === name) || (await this.describe(name))) throw error;
    });
    this.#paths.delete(name);
  }

  pathOf({ name }: Pick<VolumeRecord, "name">): string {
    return this.#paths.get(name) ?? "";
  }

  mount({ name }: VolumeRecord, user: string): Promise<string> {
    return this.#locate("Mount", { Name: name, ID: user });
  }

  locate({ name }: VolumeRecord): Promise<string> {
    return this.#locate("Path", { Name: name });
  }

  async unmount({ name }: VolumeRecord, user: string): Promise<void> {
    await this.#call("Unmount", { Name: name, ID: user }, Nothing);
  }

  async list(signal?: AbortSignal): Promise<OutsideVolume[]> {
    const { peer, reply } = await this.#call("List", {}, Listed, { signal, impatient: true });
    return reply.Volumes.filter(({ Name }) => Name).map((volume) => this.#note(peer, volume));
  }

  async describe(name: string, signal?: AbortSignal): Promise<OutsideVolume | undefined> {
    const got = await this.#call("Get", { Name: name }, Got, { signal, impatient: true }).catch(unlessRefused);
    return got?.reply.Volume && this.#note(got.peer, { ...got.reply.Volume, Name: name });
  }

  #note(peer: Peer, { Name, Mountpoint, CreatedAt, Status }: z.infer<typeof Reported>): OutsideVolume {
    const { root, path } = peer.place(Mountpoint);
    if (Mountpoint) this.#paths.set(Name, join(root, path));
    const created = new Date(CreatedAt);
    return { name: Name, createdAt: created.getTime() > 0 ? created.toISOString() : undefined, status: Status };
  }

  /** A managed plugin's symlinks are followed as it would follow them, so that none can lead to the host's files. */
  async #locate(method: "Mount" | "Path", request: { Name: string; ID?: string }): Promise<string> {
    const { peer, reply } = await this.#call(method, request, Mounted);
    try {
      if (!isAbsolute(reply.Mountpoint)) throw new Error("it is not an absolute path");
      const { root, path } = peer.place(reply.Mountpoint);
      await using tree = await Tree.open(root);
      await using pinned = await tree.pin(path);
      const found = await readlink(pinned.path);
      this.#paths.set(request.Name, found);
      return found;
    } catch (error) {
      if (request.ID) await this.#call("Unmount", request, Nothing).catch(() => {});
      throw systemError(`cannot use the mount point "${reply.Mountpoint}" of plugin ${this.name}: ${messageOf(error)}`);
    }
  }

  async #call<S extends z.ZodType>(method: string, body: object, Reply: S, options: ReachOptions = EXPECTED) {
    const peer = await this.#directory.reach("VolumeDriver", this.name, options);
    return { peer, reply: await peer.client.call(`VolumeDriver.${method}`, body, Reply, options) };
  }
}
