import type { ContainerConfig } from "#core/api/container-config";
import type { LogConfig } from "#core/api/host-config";

/** A container as log drivers see it. */
export interface LogSource {
  readonly id: string;
  readonly name: string;
  readonly imageId: string;
  readonly created: string;
  readonly config: ContainerConfig;
  readonly logConfig: LogConfig;
  /** Where its log files go. `capture` may have to create it; whoever removes the container deletes it. */
  readonly folder: string;
}

export type OutputStream = "stdout" | "stderr";

/** Gets raw output as it comes, and may keep the chunk. While a returned promise is pending, no more is read. */
export type OutputListener = (stream: OutputStream, chunk: Buffer) => Promise<void> | undefined;

/** One run's output on its way from FIFOs to the log. A daemon that is killed loses none of it and doubles none. */
export interface LogCapture {
  /** FIFOs for the task. With a terminal there is no `stderr`. */
  readonly stdout: string;
  readonly stderr?: string;
  /**
   * After the process has exited: logs what is left without waiting for the listener, ends every follower and deletes
   * the FIFOs. Never rejects, and gives up on a writer that stays after two seconds. It waits 1.5 s for a disk that
   * takes nothing and 3 s for a busy one. The rest is then logged afterwards, before the next run's output, even if the
   * daemon dies meanwhile.
   */
  finish(): Promise<void>;
  /** As `finish`, for a process that never ran: it waits for no writer. */
  abandon(): Promise<void>;
}

export interface ReadOptions {
  stdout: boolean;
  stderr: boolean;
  /** Keeps going until the current run's capture has finished. */
  follow?: boolean;
  /** Only the last lines. */
  tail?: number;
  /** Nanoseconds since the epoch. */
  since?: bigint;
  until?: bigint;
  timestamps?: boolean;
  details?: boolean;
}

/** One line of a log, or one part of a long line. */
export interface LogEntry {
  readonly stream: OutputStream;
  /** Nanoseconds since the epoch. */
  readonly time: bigint;
  /** With its newline, if it has one. */
  readonly text: Buffer;
  readonly attributes: Readonly<Record<string, string>>;
}

/** What containers need from logs. */
export interface ContainerLogging {
  /** Fills in the daemon's defaults, and throws `invalid` for an unknown driver or a bad option. */
  resolveConfig(config: LogConfig): LogConfig;
  /** Inspect's `LogPath`; empty for drivers without one. */
  pathOf(source: LogSource): string;
  /** Makes the FIFOs for a new run and begins to read them. */
  capture(source: LogSource, listener: OutputListener): Promise<LogCapture>;
  /** At start-up: goes on with the run that an earlier daemon was capturing, whether or not its process still lives. */
  resume(source: LogSource, listener: OutputListener): Promise<LogCapture>;
  /** At start-up, after every `resume`: drops what an earlier daemon left and nobody resumed. */
  sweep(): Promise<void>;
  /**
   * The log as the API sends it: framed, unless the container has a terminal. What exists at the moment of the call is
   * where a reader without `follow` stops. Throws `unsupported` for a driver that cannot be read.
   */
  read(source: LogSource, options: ReadOptions, signal: AbortSignal): Promise<AsyncIterable<Uint8Array>>;
}
