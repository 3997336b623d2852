import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import type { LogConfig } from "#core/api/host-config";
import { messageOf, unsupported, withContext } from "#core/lib/errors";
import { Journal, readJournal, timeoutAt } from "#core/lib/journal";
import { Destination } from "./capture/destination.ts";
import { KEEPER_PREFIX, Keeper } from "./capture/fifo-holder.ts";
import { Inlet } from "./capture/fifo-reader.ts";
import { Run } from "./capture/output-capture.ts";
import type {
  Capture,
  ContainerLogging,
  LogEntry,
  LogSource,
  OutputListener,
  OutputStream,
  ReadOptions,
} from "./contract.ts";
import type { LogFile } from "./drivers/driver.ts";
import { cacheFile } from "./drivers/files.ts";
import { Link } from "./drivers/reconnecting-sink.ts";
import { bufferBytesOf, Catalogue } from "./drivers/registry.ts";
import { Renderer } from "./file/render.ts";
import { renderReadBack } from "./read-back.ts";

/** A follower stays this long past `until`, for lines that were read in time and are still on their way to the file. */
const UNTIL_GRACE_NS = 250_000_000n;

export interface LogsOptions {
  /** For FIFOs and spools. It outlives the daemon, but need not outlive the host. */
  runFolder: string;
  defaults(): LogConfig;
  log: Logger;
}

/** Captures containers' output, hands it to their log drivers and reads it back. */
export class Logs implements ContainerLogging {
  readonly drivers = new Catalogue();
  readonly #options: LogsOptions;
  readonly #keeper: Keeper;
  readonly #runs = new Map<string, Run>();
  readonly #driverOfRun = new WeakMap<Run, string>();

  constructor(options: LogsOptions) {
    mkdirSync(options.runFolder, { recursive: true, mode: 0o700 });
    this.#options = options;
    this.#keeper = new Keeper(options.runFolder, options.log);
  }

  admit(config: LogConfig): LogConfig {
    return this.drivers.admit(config, this.#options.defaults());
  }

  /** Of the containers whose output is being captured. */
  driversInUse(): string[] {
    return [...this.#runs.values()].flatMap((run) => this.#driverOfRun.get(run) ?? []);
  }

  pathOf(source: LogSource): string {
    const file = this.#fileOf(source);
    return file?.isPublic ? file.path : "";
  }

  async capture(source: LogSource, listener: OutputListener): Promise<Capture> {
    await this.#runs.get(source.id)?.abandon();
    const link = this.#linkFor(source);
    let file: Destination["file"];
    try {
      await link?.open();
      file = this.#openFile(source);
    } catch (error) {
      link?.close();
      throw withContext("failed to initialize logging driver", error);
    }
    return this.#begin(source, listener, new Destination(file, link, this.#logFor(source)), false);
  }

  async resume(source: LogSource, listener: OutputListener): Promise<Capture> {
    const log = this.#logFor(source);
    let file: Destination["file"];
    try {
      file = this.#openFile(source);
    } catch (error) {
      // The process runs whatever we do, and would block if nobody read its output.
      log.error(`cannot open the log, so output is being dropped: ${messageOf(error)}`);
    }
    // The link connects when there is output, so that a collector that is down cannot hold up the boot.
    return this.#begin(source, listener, new Destination(file, this.#linkFor(source), log), true);
  }

  async sweep(): Promise<void> {
    const { runFolder } = this.#options;
    this.#keeper.dismissEarlier();
    for (const name of readdirSync(runFolder)) {
      const inUse = name.startsWith(KEEPER_PREFIX) || this.#runs.has(name.split(".")[0] ?? "");
      if (!inUse) rmSync(join(runFolder, name), { force: true });
    }
  }

  async read(source: LogSource, options: ReadOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
    const driver = this.drivers.find(source.logConfig.Type);
    // Only the cache knows when a run's last line has been logged, and so when following is over.
    const follow = options.follow && this.#runs.has(source.id);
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

  /** Runs that have not finished are left for the next daemon to resume. */
  close(): void {
    this.#keeper.close();
  }

  #logFor({ id }: LogSource): Logger {
    return this.#options.log.child({ container: id });
  }

  /** Only drivers that send entries elsewhere come and go, so one that is missing is of that kind. */
  #sendsElsewhere({ logConfig }: LogSource): boolean {
    const driver = this.drivers.find(logConfig.Type);
    return !driver || driver.connect !== undefined;
  }

  #linkFor(source: LogSource): Link | undefined {
    if (!this.#sendsElsewhere(source)) return undefined;
    return new Link(async () => {
      const sink = await this.drivers.get(source.logConfig.Type).connect?.(source);
      if (!sink) throw unsupported(`the log driver ${source.logConfig.Type} takes no connections`);
      return sink;
    });
  }

  #fileOf(source: LogSource): LogFile | undefined {
    return this.#sendsElsewhere(source) ? cacheFile(source) : this.drivers.get(source.logConfig.Type).file?.(source);
  }

  #openFile(source: LogSource): Destination["file"] {
    const file = this.#fileOf(source);
    if (!file) return undefined;
    mkdirSync(source.folder, { recursive: true, mode: 0o710 });
    return { style: file.style(), journal: new Journal(file.path, file.limits, this.#options.log) };
  }

  #begin(source: LogSource, listener: OutputListener, destination: Destination, resuming: boolean): Run {
    const opened: Inlet[] = [];
    const open = (stream: OutputStream) => {
      const path = join(this.#options.runFolder, `${source.id}.${stream}`);
      if (!resuming) Inlet.clear(path);
      const inlet = new Inlet(stream, path);
      opened.push(inlet);
      if (resuming) inlet.recover((start, end) => destination.file?.journal.settle(start, end) ?? false);
      return inlet;
    };
    try {
      const inlets = source.config.Tty ? ([open("stdout")] as const) : ([open("stdout"), open("stderr")] as const);
      const bufferBytes = source.logConfig.Type === "none" ? undefined : bufferBytesOf(source.logConfig.Config ?? {});
      const onEnd = () => {
        for (const { fd } of inlets) this.#keeper.forget(fd);
        this.#runs.delete(source.id);
      };
      this.#keeper.keep(inlets.map(({ fd }) => fd));
      const run = new Run({ inlets, destination, listener, bufferBytes, onEnd });
      this.#runs.set(source.id, run);
      this.#driverOfRun.set(run, source.logConfig.Type);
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
    render: (renderer: Renderer, run: Buffer) => Output,
  ): AsyncIterable<Output> {
    const file = this.#fileOf(source);
    if (!file) throw unsupported("configured logging driver does not support reading");
    const { follow, tail, since, until } = options;
    const renderer = new Renderer(options);
    const expiry = new AbortController();
    if (follow && until !== undefined) timeoutAt(until + UNTIL_GRACE_NS, signal, () => expiry.abort());
    const range = {
      tail,
      isOlder: since === undefined ? undefined : renderer.isOlder,
      followUntil: follow ? expiry.signal : undefined,
    };
    const runs = readJournal(file.path, this.#runs.get(source.id)?.destination.file?.journal, range, signal);
    return (async function* () {
      for await (const run of runs) {
        const output = render(renderer, run);
        if (output.length > 0) yield output;
        if (renderer.done) return;
      }
    })();
  }
}
