import { join } from "node:path";
import * as z from "zod";
import { NEVER } from "#core/api/common";
import { ignoreCodes, systemError } from "#core/lib/errors";
import { readdir, rm } from "#core/lib/fs";
import { randomId, shortId } from "#core/lib/ids";
import { formatTime, type LogEntry, type LogSink, type LogSource, type ReadOptions } from "#core/logs";
import type { ActivePlugin } from "../active-plugin.ts";
import { EmptyReply } from "../client.ts";
import type { PluginResolver } from "../resolver.ts";
import { decodeEntries, entryEncoder } from "./log-entries.ts";
import { LogPipe } from "./log-pipe.ts";
import type { ReleaseCalls } from "./release-calls.ts";

/** For a plugin to open a FIFO after it has agreed to, and to read what is left in one. */
const PIPE_TIMEOUT_MS = 10_000;

const Capabilities = z.object({ Cap: z.object({ ReadLogs: z.boolean() }) });

function infoOf({ id, name, imageId, created, config, logConfig }: LogSource) {
  const [entrypoint = "", ...args] = [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];
  return {
    Config: logConfig.Config ?? {},
    ContainerID: id,
    ContainerName: `/${name}`,
    ContainerEntrypoint: entrypoint,
    ContainerArgs: args,
    ContainerImageID: imageId,
    ContainerImageName: config.Image,
    ContainerCreated: created,
    ContainerEnv: config.Env,
    ContainerLabels: config.Labels,
    LogPath: "",
    DaemonName: "docker",
  };
}

/** Sends containers' output to log plugins, and reads it back from those that can. */
export class LogPlugins {
  readonly #resolver: PluginResolver;
  readonly #releaseCalls: ReleaseCalls;
  /** By container: the plugin is still being told that its last run is over. */
  readonly #stopping = new Map<string, Promise<void>>();
  readonly #swept = new WeakMap<ActivePlugin, Promise<unknown>>();
  /** Marks this daemon's FIFOs. */
  readonly #fifoPrefix = shortId(randomId());

  constructor(resolver: PluginResolver, releaseCalls: ReleaseCalls) {
    this.#resolver = resolver;
    this.#releaseCalls = releaseCalls;
  }

  async connect(name: string, source: LogSource): Promise<LogSink> {
    const plugin = await this.#resolver.lookup("LogDriver", name, { expected: true });
    await this.#stopping.get(source.id);
    await this.#sweep(plugin);
    const file = `${this.#fifoPrefix}-${shortId(randomId())}`;
    const File = join(plugin.fifos.plugin, file);
    const pipe = new LogPipe(join(plugin.fifos.host, file));
    let started = false;
    const stop = async () => {
      await pipe.drain(PIPE_TIMEOUT_MS);
      pipe.end();
      const told = started && plugin.client.call("LogDriver.StopLogging", { File }, EmptyReply, { failFast: true });
      await Promise.resolve(told).finally(() => pipe.remove());
    };
    const close = () => {
      const stopped = this.#releaseCalls.send(`end the log of ${source.name} in plugin ${name}`, stop).then(() => {
        if (this.#stopping.get(source.id) === stopped) this.#stopping.delete(source.id);
      });
      this.#stopping.set(source.id, stopped);
    };
    try {
      await plugin.client.call("LogDriver.StartLogging", { File, Info: infoOf(source) }, EmptyReply);
      started = true;
      if (!(await pipe.isOpenedWithin(PIPE_TIMEOUT_MS))) throw systemError(`plugin ${name} did not open ${File}`);
    } catch (error) {
      close();
      throw error;
    }
    const encode = entryEncoder();
    return { write: (batch) => pipe.write(encode(batch)), close };
  }

  /** Undefined when the plugin keeps nothing to read, or cannot say. */
  async read(
    name: string,
    source: LogSource,
    { since, until, tail = -1, follow = false }: ReadOptions,
    signal: AbortSignal,
  ): Promise<AsyncIterable<LogEntry[]> | undefined> {
    await this.#stopping.get(source.id);
    const options = { signal, failFast: true };
    // If the plugin cannot answer, the caller reads the local cache, or says that there is none.
    const reply = await this.#resolver.call(name, "LogDriver.Capabilities", {}, Capabilities, options).catch(() => {});
    if (!reply?.Cap.ReadLogs) return undefined;
    const [Since, Until] = [since, until].map((time) => (time === undefined ? NEVER : formatTime(time)));
    const request = { Info: infoOf(source), Config: { Since, Until, Tail: tail, Follow: follow } };
    const { client } = await this.#resolver.lookup("LogDriver", name, options);
    return decodeEntries(await client.stream("LogDriver.ReadLogs", request, signal));
  }

  /** Ends the streams that an earlier daemon began, once for each plugin. */
  #sweep(plugin: ActivePlugin): Promise<unknown> {
    const { client, fifos } = plugin;
    const end = (file: string) =>
      this.#releaseCalls.send(`end an earlier daemon's log stream in plugin ${client.name}`, async () => {
        await rm(join(fifos.host, file), { force: true });
        return client.call("LogDriver.StopLogging", { File: join(fifos.plugin, file) }, EmptyReply);
      });
    const endStale = async () => {
      const files = (await readdir(fifos.host).catch(ignoreCodes("ENOENT"))) ?? [];
      await Promise.all(files.filter((file) => !file.startsWith(this.#fifoPrefix)).map(end));
    };
    const swept = this.#swept.get(plugin) ?? endStale();
    this.#swept.set(plugin, swept);
    return swept;
  }
}
