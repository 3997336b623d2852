import type { JournalLimits } from "#core/lib/journal";
import type { LogBatch } from "../batch.ts";
import type { LogEntry, LogSource, ReadOptions } from "../contract.ts";
import type { ErrorReporter } from "../error-reporter.ts";
import type { LineStyle } from "../file/encode.ts";

export type LogOptions = Readonly<Record<string, string>>;

/** In syslog's numbers: informational and error. */
export const SEVERITIES = { stdout: 6, stderr: 3 } as const;

/** Where one run's entries are sent. */
export interface LogSink {
  /** One call at a time. While it is pending, the container's output waits. After a rejection the sink is replaced. */
  write(batch: LogBatch): Promise<void>;
  /** For a sink that holds entries back: sends them now, as the run or the daemon is ending. Never rejects. */
  flush?(): Promise<void>;
  /** Called once, perhaps while a `write` is pending. */
  close(): void;
}

/** The file that `docker logs` reads. */
export interface LogFile {
  path: string;
  limits: JournalLimits;
  /** Whether other programs may read it, and so whether inspect names it. */
  isPublic: boolean;
  style(): LineStyle;
}

/** A driver keeps a file, or sends entries elsewhere, or does neither. One that sends gets a local cache for reading. */
export interface LogDriver {
  readonly name: string;
  /** Throws `invalid` for an option that is unknown or bad. Those that all drivers share have been taken out. */
  validate(options: LogOptions): void;
  file?(source: LogSource): LogFile;
  /** A rejection fails the container's start. `reportError` is for failures that no `write` rejects with. */
  connect?(source: LogSource, reportError: ErrorReporter): Promise<LogSink>;
  /** Gives back what was sent, in place of the cache. Undefined if it cannot. */
  read?(source: LogSource, options: ReadOptions, signal: AbortSignal): Promise<AsyncIterable<LogEntry[]> | undefined>;
}

/** Where drivers that come and go are found. They all send entries elsewhere. */
export interface LogDriverSource {
  find(name: string): LogDriver | undefined;
  names(): string[];
}
