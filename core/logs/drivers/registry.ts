import type { LogConfig } from "#core/api/host-config";
import { invalid, withContext } from "#core/lib/errors";
import { awslogs } from "./awslogs.ts";
import type { LogDriver, LogDriverSource, LogOptions } from "./driver.ts";
import { CACHE_OPTIONS, cacheLimits, jsonFile, local } from "./files.ts";
import { fluentd } from "./fluentd.ts";
import { gelf } from "./gelf.ts";
import { journald } from "./journald.ts";
import { sizeOption } from "./options.ts";
import { splunk } from "./splunk.ts";
import { syslog } from "./syslog.ts";

const SHARED_OPTIONS = ["mode", "max-buffer-size", ...CACHE_OPTIONS];
const DEFAULT_BUFFER_BYTES = 1024 * 1024;

/** Keeps nothing, so no option can be wrong for it. */
const none: LogDriver = { name: "none", validate() {} };

const BUILT_IN = [awslogs, fluentd, gelf, journald, jsonFile, local, none, splunk, syslog];

/** The log drivers by name. */
export class LogDriverRegistry {
  readonly #drivers = new Map(BUILT_IN.map((driver) => [driver.name, driver]));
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
  const defaults = { Type: settings["log-driver"], Config: settings["log-opts"] };
  try {
    // Without any options, those that the driver requires are left to each container.
    if (Object.keys(defaults.Config).length === 0) registry.get(defaults.Type);
    else registry.resolveConfig({ Type: "", Config: null }, defaults);
  } catch (error) {
    throw withContext("bad log-driver or log-opts", error);
  }
}
