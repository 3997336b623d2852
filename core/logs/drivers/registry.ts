import type { LogConfig } from "#core/api/host-config";
import { invalid, withContext } from "#core/lib/errors";
import type { LogDriver, LogDriverSource, LogOptions } from "./driver.ts";
import { CACHE_OPTIONS, cacheLimits, jsonFile, local } from "./files.ts";
import { journald } from "./journald.ts";
import { sizeOption } from "./options.ts";
import { syslog } from "./syslog.ts";

const SHARED_OPTIONS = ["mode", "max-buffer-size", ...CACHE_OPTIONS];
const DEFAULT_BUFFER_BYTES = 1024 * 1024;

/** Keeps nothing, so no option can be wrong for it. */
const none: LogDriver = { name: "none", validate() {} };

/** The log drivers by name. */
export class LogDriverRegistry {
  readonly #drivers = new Map([journald, jsonFile, local, none, syslog].map((driver) => [driver.name, driver]));
  #source: LogDriverSource | undefined;

  /** Those that keep or send something, sorted. */
  names(): string[] {
    return [...this.#drivers.keys(), ...(this.#source?.names() ?? [])].filter((name) => name !== none.name).sort();
  }

  find(name: string): LogDriver | undefined {
    return this.#drivers.get(name) ?? this.#source?.find(name);
  }

  get(name: string): LogDriver {
    const driver = this.find(name);
    if (!driver) throw invalid(`logger: no log driver named '${name}' is registered`);
    return driver;
  }

  /** `source` is asked for every name that is not built in. */
  setSource(source: LogDriverSource): void {
    this.#source = source;
  }

  /** The daemon's options apply to the daemon's driver, and its cache options to any. */
  resolveConfig(given: LogConfig, defaults: LogConfig): LogConfig {
    const Type = given.Type || defaults.Type;
    const inherited = Object.entries(defaults.Config ?? {}).filter(
      ([key]) => Type === defaults.Type || CACHE_OPTIONS.includes(key),
    );
    const Config = { ...Object.fromEntries(inherited), ...given.Config };
    const driver = this.get(Type);
    if (driver !== none) {
      bufferBytesOf(Config);
      cacheLimits(Config);
    }
    driver.validate(Object.fromEntries(Object.entries(Config).filter(([key]) => !SHARED_OPTIONS.includes(key))));
    return { Type, Config };
  }
}

/** How much output may wait for a stalled driver before some is dropped; nothing when the container waits instead. */
export function bufferBytesOf(options: LogOptions): number | undefined {
  const { mode = "" } = options;
  if (mode === "non-blocking") return sizeOption(options, "max-buffer-size", 1024) ?? DEFAULT_BUFFER_BYTES;
  if (mode !== "" && mode !== "blocking") throw invalid(`logger: logging mode not supported: ${mode}`);
  if ("max-buffer-size" in options) {
    throw invalid("logger: max-buffer-size option is only supported with 'mode=non-blocking'");
  }
  return undefined;
}

/** Throws for a `log-driver` or `log-opts` setting that no container could use. */
export function checkLogDefaults(
  settings: { "log-driver": string; "log-opts": LogOptions },
  mayBePlugin = false,
): void {
  const registry = new LogDriverRegistry();
  if (mayBePlugin) registry.setSource({ names: () => [], find: (name) => ({ name, validate() {} }) });
  try {
    registry.resolveConfig({ Type: "", Config: null }, { Type: settings["log-driver"], Config: settings["log-opts"] });
  } catch (error) {
    throw withContext("bad log-driver or log-opts", error);
  }
}
