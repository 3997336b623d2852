import type { Logger } from "pino";
import type { LogConfig } from "#core/api/host-config";
import { settlesWithin } from "#core/lib/concurrency";
import { messageOf, unsupported, withContext } from "#core/lib/errors";
import { exists, StorageTimeoutError, storageTimeoutMs } from "#core/lib/fs";
import { Journal, withinStorageTimeout } from "#core/lib/journal";
import type { DescriptorStore } from "#core/linux/standby";
import { LogDestination } from "./capture/destination.ts";
import { FifoReader } from "./capture/fifo-reader.ts";
import { OutputCapture } from "./capture/output-capture.ts";
import { recoverReaders } from "./capture/recovery.ts";
import { RunFolder } from "./capture/run-folder.ts";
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
import { errorReporter } from "./error-reporter.ts";
import { readLogFile } from "./file/read.ts";
import type { LogRenderer } from "./file/render.ts";
import type { HeldOutput } from "./overflow/cursor.ts";
import { sweepOverflows } from "./overflow/reader.ts";
import { renderReadBack } from "./read-back.ts";

/** How long a reader or a shutdown waits for the last output of a run while the disk takes none. */
const LAST_OUTPUT_TIMEOUT_MS = 1000;
const SHUTDOWN_FLUSH_TIMEOUT_MS = 5000;

export interface LogsOptions {
  /** For FIFOs and spools. It outlives the daemon, but need not outlive the host. */
  runFolder: string;
  /** On the data disk: where the standby saves output. */
  overflowFolder: string;
  defaults(): LogConfig;
  standby: DescriptorStore;
  log: Logger;
}

/** Captures containers' output, hands it to their log drivers and reads it back. */
export class Logs implements ContainerLogging {
  readonly drivers = new LogDriverRegistry();
  readonly #options: LogsOptions;
  readonly #runFolder: RunFolder;
  readonly #captures = new Map<string, OutputCapture>();
  readonly #driverOfCapture = new WeakMap<OutputCapture, string>();

  constructor(options: LogsOptions) {
    this.#runFolder = new RunFolder(options.runFolder);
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
    const earlier = this.#captures.get(source.id);
    await earlier?.abandon();
    if (earlier && !(await earlier.drained(storageTimeoutMs()))) throw new StorageTimeoutError(source.folder);
    const sink = this.#sinkFor(source);
    let file: LogDestination["file"];
    try {
      await sink?.open();
      file = this.#journalFor(source);
      if (file) await withinStorageTimeout(file.journal.path, file.journal.open());
    } catch (error) {
      sink?.close();
      file?.journal.close();
      throw withContext("failed to initialize logging driver", error);
    }
    return this.#begin(source, listener, new LogDestination(file, sink, this.#logFor(source)), false);
  }

  async resume(source: LogSource, listener: OutputListener): Promise<LogCapture> {
    await this.#runFolder.lock();
    const log = this.#logFor(source);
    let file: LogDestination["file"];
    try {
      file = this.#journalFor(source);
      await file?.journal.open();
    } catch (error) {
      // The process runs whatever we do, and would block if nobody read its output.
      log.error(`output is dropped until the log can be opened: ${messageOf(error)}`);
    }
    // The sink connects when there is output, so that a collector that is down cannot hold up the start-up.
    return this.#begin(source, listener, new LogDestination(file, this.#sinkFor(source), log), true);
  }

  async sweep(): Promise<void> {
    const { overflowFolder, log } = this.#options;
    for (const source of this.#runFolder.lateRuns()) {
      if (this.#captures.has(source.id) || !(await exists(source.folder))) continue;
      await this.resume(source, () => undefined).then(
        (run) => void run.abandon(),
        (error: unknown) => log.error({ container: source.id, err: error }, "cannot log the last output"),
      );
    }
    const isInUse = (name: string) => this.#captures.has(name.split(".")[0] ?? "");
    await this.#runFolder.sweep(isInUse);
    sweepOverflows(overflowFolder, isInUse).catch((error: unknown) =>
      log.warn({ err: error }, "cannot delete saved output"),
    );
  }

  async read(source: LogSource, options: ReadOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>> {
    await this.#captures.get(source.id)?.drained(LAST_OUTPUT_TIMEOUT_MS);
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

  /** Waits for the last output of runs that have ended, for as long as the disk takes it, and for drivers' queues. */
  async close(): Promise<void> {
    const runs = [...this.#captures.values()];
    await Promise.all([
      ...runs.map((run) => run.drained(LAST_OUTPUT_TIMEOUT_MS)),
      settlesWithin(Promise.all(runs.map((run) => run.destination.flush())), SHUTDOWN_FLUSH_TIMEOUT_MS),
    ]);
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
    const reportError = errorReporter(this.#logFor(source));
    return new ReconnectingSink(async () => {
      const sink = await this.drivers.get(source.logConfig.Type).connect?.(source, reportError);
      if (!sink) throw unsupported(`the log driver ${source.logConfig.Type} takes no connections`);
      return sink;
    });
  }

  #fileOf(source: LogSource): LogFile | undefined {
    return this.#sendsElsewhere(source) ? cacheFile(source) : this.drivers.get(source.logConfig.Type).file?.(source);
  }

  #journalFor(source: LogSource): LogDestination["file"] {
    const file = this.#fileOf(source);
    if (!file) return undefined;
    return { style: file.style(), journal: new Journal(file.path, file.limits, this.#options.log) };
  }

  async #begin(
    source: LogSource,
    listener: OutputListener,
    destination: LogDestination,
    resuming: boolean,
  ): Promise<OutputCapture> {
    const opened: FifoReader[] = [];
    const open = (stream: OutputStream) => {
      const path = this.#runFolder.fifoOf(source.id, stream);
      if (!resuming) FifoReader.clear(path);
      const reader = new FifoReader(stream, path);
      opened.push(reader);
      return reader;
    };
    try {
      const readers = source.config.Tty ? ([open("stdout")] as const) : ([open("stdout"), open("stderr")] as const);
      const lastTime = resuming ? await recoverReaders(readers, destination.file?.journal) : undefined;
      const bufferBytes = source.logConfig.Type === "none" ? undefined : bufferBytesOf(source.logConfig.Config ?? {});
      const onLate = () => this.#runFolder.markLate(source);
      const onEnd = () => {
        this.#runFolder.unmarkLate(source.id);
        this.#options.standby.release("output", source.id);
        this.#captures.delete(source.id);
      };
      this.#options.standby.hold({
        kind: "output",
        key: source.id,
        descriptors: readers.map(({ fd }) => fd),
        description: {
          fifos: readers.map(({ path }) => path),
          overflowFolder: this.#options.overflowFolder,
        } satisfies HeldOutput,
      });
      const run = new OutputCapture({ readers, destination, listener, bufferBytes, lastTime, onLate, onEnd });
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
    return readLogFile(file.path, this.#captures.get(source.id)?.destination.file?.journal, options, signal, render);
  }
}
