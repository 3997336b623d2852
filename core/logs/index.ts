export type {
  Capture,
  ContainerLogging,
  ContainerLogging as Logs,
  LogSource,
  OutputListener,
  OutputStream,
  ReadOptions,
} from "./contract.ts";
export { frame } from "./frames.ts";
