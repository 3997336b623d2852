import { rmSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { NEVER } from "#core/api/common";
import { systemError } from "#core/lib/errors";
import { randomId, shortId } from "#core/lib/ids";
import { formatTime, type LogEntry, type LogSink, type LogSource, type ReadOptions } from "#core/logs";
import type { Peer } from "../active-plugin.ts";
import { Nothing } from "../client.ts";
import { namesIn } from "../discovery.ts";
import type { Directory } from "../resolver.ts";
import { decodeEntries, entryEncoder } from "./log-entries.ts";
import { LogPipe } from "./log-pipe.ts";
import type { Farewells } from "./release-calls.ts";

/** For a plugin to open a FIFO after it has agreed to, and to read what is left in one. */
const PIPE_PATIENCE_MS = 10_000;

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
  readonly #directory: Directory;
  readonly #farewells: Farewells;
  /** By container: the plugin is still being told that its last run is over. */
  readonly #stopping = new Map<string, Promise<void>>();
  readonly #swept = new WeakMap<Peer, Promise<unknown>>();
  /** Marks this daemon's FIFOs. */
  readonly #boot = shortId(randomId());

  constructor(directory: Directory, farewells: Farewells) {
    this.#directory = directory;
    this.#farewells = farewells;
  }

  async connect(name: string, source: LogSource): Promise<LogSink> {
    const peer = await this.#directory.reach("LogDriver", name, { expected: true });
    await this.#stopping.get(source.id);
    await this.#sweep(peer);
    const file = `${this.#boot}-${shortId(randomId())}`;
    const File = join(peer.fifos.plugin, file);
    const pipe = new LogPipe(join(peer.fifos.host, file));
    let started = false;
    const stop = async () => {
      await pipe.drain(PIPE_PATIENCE_MS);
      pipe.end();
      const told = started && peer.client.call("LogDriver.StopLogging", { File }, Nothing, { impatient: true });
      await Promise.resolve(told).finally(() => pipe.remove());
    };
    const close = () => {
      const stopped = this.#farewells.send(`end the log of ${source.name} in plugin ${name}`, stop).then(() => {
        if (this.#stopping.get(source.id) === stopped) this.#stopping.delete(source.id);
      });
      this.#stopping.set(source.id, stopped);
    };
    try {
      await peer.client.call("LogDriver.StartLogging", { File, Info: infoOf(source) }, Nothing);
      started = true;
      if (!(await pipe.isOpenedWithin(PIPE_PATIENCE_MS))) throw systemError(`plugin ${name} did not open ${File}`);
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
    const options = { signal, impatient: true };
    const reply = await this.#directory.call(name, "LogDriver.Capabilities", {}, Capabilities, options).catch(() => {});
    if (!reply?.Cap.ReadLogs) return undefined;
    const [Since, Until] = [since, until].map((time) => (time === undefined ? NEVER : formatTime(time)));
    const request = { Info: infoOf(source), Config: { Since, Until, Tail: tail, Follow: follow } };
    const { client } = await this.#directory.reach("LogDriver", name, options);
    return decodeEntries(await client.stream("LogDriver.ReadLogs", request, signal));
  }

  /** Ends the streams that an earlier daemon began, once for each plugin. */
  #sweep(peer: Peer): Promise<unknown> {
    const { client, fifos } = peer;
    const end = (file: string) =>
      this.#farewells.send(`end an earlier daemon's log stream in plugin ${client.name}`, () => {
        rmSync(join(fifos.host, file), { force: true });
        return client.call("LogDriver.StopLogging", { File: join(fifos.plugin, file) }, Nothing);
      });
    const leftovers = () => namesIn(fifos.host).filter((file) => !file.startsWith(this.#boot));
    const swept = this.#swept.get(peer) ?? Promise.all(leftovers().map(end));
    this.#swept.set(peer, swept);
    return swept;
  }
}
