export { entriesOf, type LogBatch } from "./batch.ts";
export type {
  ContainerLogging,
  LogCapture,
  LogEntry,
  LogSource,
  OutputListener,
  OutputStream,
  ReadOptions,
} from "./contract.ts";
export type { LogDriver, LogDriverSource, LogSink } from "./drivers/driver.ts";
export { checkLogDefaults } from "./drivers/registry.ts";
export { formatDetails } from "./file/render.ts";
export { frame } from "./frames.ts";
export { Logs } from "./logs.ts";
export { formatTime } from "./time.ts";
