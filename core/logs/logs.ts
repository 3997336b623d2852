import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import type { LogConfig } from "#core/api/host-config";
import { messageOf, unsupported, withContext } from "#core/lib/errors";
import { Journal, readJournal, timeoutAt } from "#core/lib/journal";
import type { DescriptorStore } from "#core/linux/standby";
import { LogDestination } from "./capture/destination.ts";
import { FifoReader } from "./capture/fifo-reader.ts";
import { LEGACY_HOLDER_PREFIX, stopLegacyHolder } from "./capture/legacy-holders.ts";
import { OutputCapture } from "./capture/output-capture.ts";
import type {
  ContainerLogging,
  LogCapture,
  LogEntry,
  LogSource,
  OutputListener,
  OutputStream,
  ReadOptions,
} from "./contract.ts";
import type { LogFile } from "./drivers/driver.ts";
import { cacheFile } from "./drivers/files.ts";
import { ReconnectingSink } from "./drivers/reconnecting-sink.ts";
import { bufferBytesOf, LogDriverRegistry } from "./drivers/registry.ts";
import { LogRenderer } from "./file/render.ts";
import { renderReadBack } from "./read-back.ts";

/** A follower stays this long past `until`, for lines that were read in time and are still on their way to the file. */
const UNTIL_GRACE_NS = 250_000_000n;

export interface LogsOptions {
  /** For FIFOs and spools. It outlives the daemon, but need not outlive the host. */
  runFolder: string;
  defaults(): LogConfig;
  standby: DescriptorStore;
  log: Logger;
}

/** Captures containers' output, hands it to their log drivers and reads it back. */
export class Logs implements ContainerLogging {
  readonly drivers = new LogDriverRegistry();
  readonly #options: LogsOptions;
  readonly #captures = new Map<string, OutputCapture>();
  readonly #driverOfCapture = new WeakMap<OutputCapture, string>();

  constructor(options: LogsOptions) {
    mkdirSync(options.runFolder, { recursive: true, mode: 0o700 });
    this.#options = options;
  }

  resolveConfig(config: LogConfig): LogConfig {
    return this.drivers.resolveConfig(config, this.#options.defaults());
  }

  /** Of the containers whose output is being captured. */
  driversInUse(): string[] {
    return [...this.#captures.values()].flatMap((run) => this.#driverOfCapture.get(run) ?? []);
  }

  pathOf(source: LogSource): string {
    const file = this.#fileOf(source);
    return file?.isPublic ? file.path : "";
  }

  async capture(source: LogSource, listener: OutputListener): Promise<LogCapture> {
    await this.#captures.get(source.id)?.abandon();
    const sink = this.#sinkFor(source);
    let file: LogDestination["file"];
    try {
      await sink?.open();
      file = this.#openFile(source);
    } catch (error) {
      sink?.close();
      throw withContext("failed to initialize logging driver", error);
    }
    return this.#begin(source, listener, new LogDestination(file, sink, this.#logFor(source)), false);
  }

  async resume(source: LogSource, listener: OutputListener): Promise<LogCapture> {
    const log = this.#logFor(source);
    let file: LogDestination["file"];
    try {
      file = this.#openFile(source);
    } catch (error) {
      // The process runs whatever we do, and would block if nobody read its output.
      log.error(`cannot open the log, so output is being dropped: ${messageOf(error)}`);
    }
    // The sink connects when there is output, so that a collector that is down cannot hold up the start-up.
    return this.#begin(source, listener, new LogDestination(file, this.#sinkFor(source), log), true);
  }

  async sweep(): Promise<void> {
    const { runFolder } = this.#options;
    for (const name of readdirSync(runFolder)) {
      if (name.startsWith(LEGACY_HOLDER_PREFIX)) stopLegacyHolder(join(runFolder, name));
      const inUse = this.#captures.has(name.split(".")[0] ?? "");
      if (!inUse) rmSync(join(runFolder, name), { force: true });
    }
  }

  async read(source: LogSource, options: ReadOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
    const driver = this.drivers.find(source.logConfig.Type);
    // Only the cache knows when a run's last line has been logged, and so when following is over.
    const follow = options.follow && this.#captures.has(source.id);
    if (driver?.read && !(follow && this.#fileOf(source))) {
      const kept = await driver.read(source, { ...options, follow }, signal);
      if (kept) return renderReadBack(kept, options, !source.config.Tty);
    }
    return this.#read(source, options, signal, (renderer, run) => renderer.bytes(run, !source.config.Tty));
  }

  /** As `read`, but as groups of entries. */
  entries(source: LogSource, options: ReadOptions, signal: AbortSignal): AsyncIterable<LogEntry[]> {
    return this.#read(source, options, signal, (renderer, run) => renderer.entries(run));
  }

  #logFor({ id }: LogSource): Logger {
    return this.#options.log.child({ container: id });
  }

  /** Only drivers that send entries elsewhere come and go, so one that is missing is of that kind. */
  #sendsElsewhere({ logConfig }: LogSource): boolean {
    const driver = this.drivers.find(logConfig.Type);
    return !driver || driver.connect !== undefined;
  }

  #sinkFor(source: LogSource): ReconnectingSink | undefined {
    if (!this.#sendsElsewhere(source)) return undefined;
    return new ReconnectingSink(async () => {
      const sink = await this.drivers.get(source.logConfig.Type).connect?.(source);
      if (!sink) throw unsupported(`the log driver ${source.logConfig.Type} takes no connections`);
      return sink;
    });
  }

  #fileOf(source: LogSource): LogFile | undefined {
    return this.#sendsElsewhere(source) ? cacheFile(source) : this.drivers.get(source.logConfig.Type).file?.(source);
  }

  #openFile(source: LogSource): LogDestination["file"] {
    const file = this.#fileOf(source);
    if (!file) return undefined;
    mkdirSync(source.folder, { recursive: true, mode: 0o710 });
    return { style: file.style(), journal: new Journal(file.path, file.limits, this.#options.log) };
  }

  #begin(source: LogSource, listener: OutputListener, destination: LogDestination, resuming: boolean): OutputCapture {
    const opened: FifoReader[] = [];
    const open = (stream: OutputStream) => {
      const path = join(this.#options.runFolder, `${source.id}.${stream}`);
      if (!resuming) FifoReader.clear(path);
      const reader = new FifoReader(stream, path);
      opened.push(reader);
      if (resuming) reader.recover((start, end) => destination.file?.journal.settle(start, end) ?? false);
      return reader;
    };
    try {
      const readers = source.config.Tty ? ([open("stdout")] as const) : ([open("stdout"), open("stderr")] as const);
      const bufferBytes = source.logConfig.Type === "none" ? undefined : bufferBytesOf(source.logConfig.Config ?? {});
      const onEnd = () => {
        this.#options.standby.release("output", source.id);
        this.#captures.delete(source.id);
      };
      this.#options.standby.hold({
        kind: "output",
        key: source.id,
        descriptors: readers.map(({ fd }) => fd),
        description: { fifos: readers.map(({ path }) => path) },
      });
      const run = new OutputCapture({ readers, destination, listener, bufferBytes, onEnd });
      this.#captures.set(source.id, run);
      this.#driverOfCapture.set(run, source.logConfig.Type);
      return run;
    } catch (error) {
      for (const part of [...opened, destination]) part.close();
      throw withContext("cannot capture the container's output", error);
    }
  }

  #read<Output extends { length: number }>(
    source: LogSource,
    options: ReadOptions,
    signal: AbortSignal,
    render: (renderer: LogRenderer, run: Buffer) => Output,
  ): AsyncIterable<Output> {
    const file = this.#fileOf(source);
    if (!file) throw unsupported("configured logging driver does not support reading");
    const { follow, tail, since, until } = options;
    const renderer = new LogRenderer(options);
    const expiry = new AbortController();
    if (follow && until !== undefined) timeoutAt(until + UNTIL_GRACE_NS, signal, () => expiry.abort());
    const range = {
      tail,
      isOlder: since === undefined ? undefined : renderer.isOlder,
      followUntil: follow ? expiry.signal : undefined,
    };
    const runs = readJournal(file.path, this.#captures.get(source.id)?.destination.file?.journal, range, signal);
    return (async function* () {
      for await (const run of runs) {
        const output = render(renderer, run);
        if (output.length > 0) yield output;
        if (renderer.done) return;
      }
    })();
  }
}
