import { isAbsolute, join } from "node:path";
import * as z from "zod";
import type { Volume } from "#core/api/volumes";
import { Tree } from "#core/lib/archive";
import { messageOf, systemError } from "#core/lib/errors";
import { readlink } from "#core/lib/fs";
import type { ExternalVolume, ExternalVolumeDriver, VolumeRecord } from "#core/volumes";
import type { ActivePlugin } from "../active-plugin.ts";
import { EmptyReply, ignorePluginError } from "../client.ts";
import type { PluginResolver } from "../resolver.ts";
import type { LookupOptions } from "../unmanaged.ts";

const PluginVolume = z.object({
  Name: z.string(),
  Mountpoint: z.string(),
  CreatedAt: z.string(),
  Status: z.record(z.string(), z.unknown()).optional(),
});
const ListReply = z.object({ Volumes: z.array(PluginVolume) });
const GetReply = z.object({ Volume: PluginVolume.optional() });
const MountReply = z.object({ Mountpoint: z.string() });
const Capabilities = z.object({ Capabilities: z.object({ Scope: z.string() }) });

const MAX_VOLUMES = 50_000;
const EXPECTED = { expected: true };

/** The volume plugins by name. */
export class VolumePlugins {
  readonly #resolver: PluginResolver;
  readonly #drivers = new Map<string, VolumePlugin>();

  constructor(resolver: PluginResolver) {
    this.#resolver = resolver;
  }

  find(name: string): ExternalVolumeDriver | undefined {
    return this.#drivers.get(this.#resolver.fullName(name));
  }

  async get(given: string, options: LookupOptions): Promise<ExternalVolumeDriver> {
    const plugin = await this.#resolver.lookup("VolumeDriver", given, options);
    const { name } = plugin.client;
    const driver = this.#drivers.get(name) ?? new VolumePlugin(name, this.#resolver);
    this.#drivers.set(name, driver);
    await driver.negotiate(plugin, options);
    return driver;
  }
}

class VolumePlugin implements ExternalVolumeDriver {
  readonly name: string;
  scope: Volume["Scope"] = "local";
  readonly #resolver: PluginResolver;
  /** Where the plugin last said that each volume is, as paths on the host. */
  readonly #paths = new Map<string, string>();
  #negotiated: ActivePlugin | undefined;

  constructor(name: string, resolver: PluginResolver) {
    this.name = name;
    this.#resolver = resolver;
  }

  /** Asks for the scope, once for each run of the plugin. */
  async negotiate(plugin: ActivePlugin, options: LookupOptions): Promise<void> {
    if (this.#negotiated === plugin) return;
    const reply = await plugin.client
      .call("VolumeDriver.Capabilities", {}, Capabilities, options)
      .catch(ignorePluginError);
    this.scope = reply?.Capabilities.Scope.toLowerCase() === "global" ? "global" : "local";
    this.#negotiated = plugin;
  }

  async create({ name, options }: VolumeRecord): Promise<void> {
    await this.#call("Create", { Name: name, Opts: options ?? {} }, EmptyReply);
  }

  async remove({ name }: VolumeRecord): Promise<void> {
    await this.#call("Remove", { Name: name }, EmptyReply).catch(async (error: unknown) => {
      ignorePluginError(error);
      // Without a list the volume may still exist, so the refusal stands.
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
    await this.#call("Unmount", { Name: name, ID: user }, EmptyReply);
  }

  async list(signal?: AbortSignal): Promise<ExternalVolume[]> {
    const { plugin, reply } = await this.#call("List", {}, ListReply, { signal, failFast: true });
    if (reply.Volumes.length > MAX_VOLUMES)
      throw systemError(`plugin ${this.name} lists more than ${MAX_VOLUMES} volumes`);
    // Names that come and go behind our back must not pile up.
    if (this.#paths.size > MAX_VOLUMES) this.#paths.clear();
    return reply.Volumes.filter(({ Name }) => Name).map((volume) => this.#remember(plugin, volume));
  }

  async describe(name: string, signal?: AbortSignal): Promise<ExternalVolume | undefined> {
    const got = await this.#call("Get", { Name: name }, GetReply, { signal, failFast: true }).catch(ignorePluginError);
    return got?.reply.Volume && this.#remember(got.plugin, { ...got.reply.Volume, Name: name });
  }

  #remember(
    plugin: ActivePlugin,
    { Name, Mountpoint, CreatedAt, Status }: z.infer<typeof PluginVolume>,
  ): ExternalVolume {
    const { root, path } = plugin.resolvePath(Mountpoint);
    if (Mountpoint) this.#paths.set(Name, join(root, path));
    const created = new Date(CreatedAt);
    return { name: Name, createdAt: created.getTime() > 0 ? created.toISOString() : undefined, status: Status };
  }

  /** A managed plugin's symlinks are followed as it would follow them, so that none can lead to the host's files. */
  async #locate(method: "Mount" | "Path", request: { Name: string; ID?: string }): Promise<string> {
    const { plugin, reply } = await this.#call(method, request, MountReply);
    try {
      if (!isAbsolute(reply.Mountpoint)) throw new Error("it is not an absolute path");
      const { root, path } = plugin.resolvePath(reply.Mountpoint);
      await using tree = await Tree.open(root);
      await using pinned = await tree.pin(path);
      const found = await readlink(pinned.path);
      this.#paths.set(request.Name, found);
      return found;
    } catch (error) {
      // The bad mount point is the failure to report, whatever becomes of undoing the mount.
      if (request.ID) await this.#call("Unmount", request, EmptyReply).catch(() => {});
      throw systemError(`cannot use the mount point "${reply.Mountpoint}" of plugin ${this.name}: ${messageOf(error)}`);
    }
  }

  async #call<S extends z.ZodType>(method: string, body: object, Reply: S, options: LookupOptions = EXPECTED) {
    const plugin = await this.#resolver.lookup("VolumeDriver", this.name, options);
    return { plugin, reply: await plugin.client.call(`VolumeDriver.${method}`, body, Reply, options) };
  }
}
