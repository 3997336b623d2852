import type { PluginPrivileges } from "#core/api/plugins";
import { removeTree } from "#core/lib/archive";
import type { Chunks } from "#core/lib/compression";
import { conflict, invalid, messageOf, notFound } from "#core/lib/errors";
import { exists, readChunks } from "#core/lib/fs";
import { randomId, shortId } from "#core/lib/ids";
import { ProgressBar, type Report, status } from "#core/lib/progress";
import { stopwatch } from "#core/lib/timing";
import {
  bestPlatformMatch,
  cpuPlatform,
  familiarString,
  formatPlatform,
  fullName,
  HOST_PLATFORM,
  type ImageManifest,
  MEDIA,
  parseManifest,
  parseReference,
  type Reference,
  type RegistryAccess,
  type Repository,
  withDefaultTag,
  withRetries,
} from "#core/registry";
import type { PluginDeps } from "../contract.ts";
import { localNameOf } from "../names.ts";
import { checkGrant, MAX_CONFIG_BYTES, parseConfig, privilegesOf } from "./config.ts";
import type { PluginPaths } from "./paths.ts";
import type { PluginRecord, Release } from "./record.ts";
import { ReleaseFiles } from "./release-files.ts";
import type { PluginStore } from "./store.ts";

interface InstallerDeps extends Pick<PluginDeps, "registries" | "downloadAttempts" | "log"> {
  pluginStore: PluginStore;
  paths: PluginPaths;
}

interface PullRequest extends RegistryAccess {
  remote: string;
  granted: PluginPrivileges;
  report: Report;
}

/** Brings plugins' files in, from an upload or a registry, and sends them to registries. A failure keeps nothing. */
export class PluginInstaller {
  readonly #deps: InstallerDeps;

  constructor(deps: InstallerDeps) {
    this.#deps = deps;
  }

  async create(name: string, upload: Chunks): Promise<void> {
    const local = localNameOf(name, name);
    await this.#install("create", local, (id) => {
      const files = new ReleaseFiles(this.#deps.paths, id);
      return files.make(async () => ({ ...(await files.fromUpload(upload)), reference: local }));
    });
  }

  /** Empty for a plugin that cannot be fetched: clients expect to hear of that from the pull, and then ask for a login. */
  async privileges(remote: string, access: RegistryAccess): Promise<PluginPrivileges> {
    const reference = withDefaultTag(parseReference(remote));
    try {
      const read = (repository: Repository) => this.#describe(repository, reference, access.signal);
      return privilegesOf((await this.#deps.registries().read(reference, access, read)).config);
    } catch (error) {
      this.#deps.log.info(`cannot read the privileges of plugin ${familiarString(reference)}: ${messageOf(error)}`);
      return [];
    }
  }

  pull(name: string, request: PullRequest): Promise<void> {
    return this.#install("pull", name, (id) => this.#download(id, request));
  }

  async upgrade(reference: string, request: PullRequest): Promise<void> {
    const { pluginStore, paths } = this.#deps;
    await pluginStore.change(reference, async (old) => {
      if (old.enabled) throw conflict(`plugin must be disabled before upgrading: plugin ${old.name} is enabled`);
      const elapsed = stopwatch();
      const record = { ...old, ...(await this.#download(old.id, request)) };
      await pluginStore.put(record);
      pluginStore.emit("pull", record);
      await removeTree(paths.release(old));
      this.#deps.log.debug({ id: old.id, name: old.name, durationMs: elapsed() }, "plugin upgraded");
    });
  }

  async push(name: string, { credentials, signal, report }: RegistryAccess & { report: Report }): Promise<void> {
    const { pluginStore, paths, registries } = this.#deps;
    const record = pluginStore.get(name);
    const reference = parseReference(record.name);
    const manifest = (await parseManifest(Buffer.from(record.manifest, "base64"))) as ImageManifest;
    report({ status: `The push refers to repository [${fullName(reference)}]` });
    await registries().write(reference, credentials, async (repository) => {
      for (const blob of [...manifest.layers, manifest.config]) {
        const id = shortId(blob.digest);
        const meter = new ProgressBar(report, { status: "Pushing", id }, blob.size);
        const chunks = () => meter.count(readChunks(paths.blob(record, blob.digest)));
        await withRetries(this.#retrying(signal), async () => {
          if (await repository.hasBlob(blob.digest, signal)) return report(status(id, "Layer already exists"));
          await repository.upload({ chunks, size: blob.size, blob: () => blob }, signal);
          report(status(id, "Pushed"));
        });
      }
      await withRetries(this.#retrying(signal), () => repository.putManifest(reference.tag ?? "", manifest, signal));
    });
    report({ status: `${reference.tag}: digest: ${manifest.digest} size: ${manifest.bytes.length}` });
    report({ progressDetail: {}, aux: { Tag: reference.tag, Digest: manifest.digest, Size: manifest.bytes.length } });
    pluginStore.emit("push", record);
  }

  async #install(action: string, name: string, fill: (id: string) => Promise<Release>): Promise<void> {
    const { pluginStore, paths } = this.#deps;
    pluginStore.requireUnusedName(name);
    const id = randomId();
    const elapsed = stopwatch();
    try {
      const record: PluginRecord = { ...(await fill(id)), id, name, enabled: false, assigned: {} };
      await pluginStore.add(record);
      pluginStore.emit(action, record);
      this.#deps.log.debug({ id, name, action, durationMs: elapsed() }, "plugin installed");
    } catch (error) {
      await discard(paths.home(id));
      throw error;
    }
  }

  /** Reports nothing until the privileges are known to be granted, so that a refusal gets its own status. */
  #download(id: string, request: PullRequest): Promise<Release> {
    const { paths, registries } = this.#deps;
    const { remote, granted, report, signal } = request;
    const reference = withDefaultTag(parseReference(remote));
    return registries().read(reference, request, async (repository) => {
      const { digest, manifest, config, configBytes } = await this.#describe(repository, reference, signal);
      checkGrant(config, granted);
      report({ status: `Pulling from ${reference.path}`, id: reference.tag ?? reference.digest });
      const files = new ReleaseFiles(paths, id);
      const fill = async () => {
        await files.addDocument(configBytes, manifest.config.digest);
        for (const layer of manifest.layers) {
          const line = { status: "Downloading", id: shortId(layer.digest) };
          const chunks = repository.download(layer, this.#retrying(signal));
          await files.addLayer(layer, new ProgressBar(report, line, layer.size).count(chunks));
          report(status(line.id, "Download complete"));
        }
        report({ status: `Digest: ${digest}` });
        return { config, manifest: manifest.bytes.toString("base64"), reference: spelledOut(reference) };
      };
      return files.make(fill).catch(async (error: unknown) => {
        await discard(paths.release(files));
        throw error;
      });
    });
  }

  async #describe(repository: Repository, reference: Reference, signal: AbortSignal) {
    const root = await repository.manifest(reference.digest ?? reference.tag ?? "", signal);
    const entry = root.kind === "index" ? bestPlatformMatch(root.manifests, await cpuPlatform()) : undefined;
    const manifest = entry ? await repository.manifest(entry.digest, signal) : root;
    if (manifest.kind === "index") throw notFound(`no matching manifest for ${formatPlatform(HOST_PLATFORM)}`);
    if (manifest.config.mediaType !== MEDIA.pluginConfig) {
      throw invalid(
        `did not find plugin config for specified reference ${familiarString(reference)}: it is not a plugin`,
      );
    }
    if (manifest.layers.length === 0) throw invalid(`plugin ${familiarString(reference)} has no root filesystem`);
    const retrying = this.#retrying(signal);
    const decode = (configBytes: Buffer) => ({
      digest: root.digest,
      manifest,
      configBytes,
      config: parseConfig(configBytes),
    });
    return repository.document("the plugin config", manifest.config, MAX_CONFIG_BYTES, retrying, decode);
  }

  #retrying(signal: AbortSignal) {
    return { signal, attempts: this.#deps.downloadAttempts() };
  }
}

const spelledOut = (reference: Reference) =>
  fullName(reference) + (reference.digest ? `@${reference.digest}` : `:${reference.tag}`);

async function discard(folder: string): Promise<void> {
  if (await exists(folder)) await removeTree(folder);
}
