import { invalid } from "#core/lib/errors";
import { ATTRIBUTE_OPTIONS, validateAttributes } from "./attributes.ts";
import type { LogDriver, LogOptions } from "./driver.ts";
import type { FluentdAddress, FluentdSettings } from "./fluentd-sink.ts";
import {
  durationOption,
  flagOption,
  hostOf,
  integerOption,
  refuseUnknown,
  sizeOption,
  withoutEmpty,
} from "./options.ts";

const OPTIONS = [
  ...["address", "async", "async-reconnect-interval", "buffer-limit", "max-retries", "request-ack", "retry-wait"],
  ...["sub-second-precision", "write-timeout", "read-timeout"],
].map((name) => `fluentd-${name}`);
const DEFAULTS = { host: "127.0.0.1", port: 24_224, bufferLimit: 1024 * 1024, retryWaitMs: 1000 };
/** What dockerd's client makes of a zero. */
const FOR_ZERO = { bufferLimit: 8192, maxRetries: 13, retryWaitMs: 500 };
const MOST_RETRIES = 2 ** 31 - 1;

export const fluentd: LogDriver = {
  name: "fluentd",
  validate(options) {
    refuseUnknown("fluentd", options, [...OPTIONS, ...ATTRIBUTE_OPTIONS]);
    validateAttributes(options);
    settingsOf(options);
  },
  async connect(source, reportError) {
    const { connectFluentd } = await import("./fluentd-sink.ts");
    return connectFluentd(settingsOf(source.logConfig.Config ?? {}), source, reportError);
  },
};

function settingsOf(given: LogOptions): FluentdSettings {
  const options = withoutEmpty(given);
  const reconnectMs = durationOption(options, "fluentd-async-reconnect-interval");
  if (reconnectMs && (reconnectMs < 100 || reconnectMs > 10_000)) {
    throw invalid("invalid value for fluentd-async-reconnect-interval: it must be between 100ms and 10s");
  }
  const bufferLimit =
    options["fluentd-buffer-limit"] === "0" ? FOR_ZERO.bufferLimit : sizeOption(options, "fluentd-buffer-limit", 1024);
  return {
    address: parseAddress(options["fluentd-address"] ?? ""),
    isAsync: flagOption(options, "fluentd-async") ?? false,
    reconnectMs: reconnectMs || Infinity,
    bufferLimit: bufferLimit ?? DEFAULTS.bufferLimit,
    maxRetries: (integerOption(options, "fluentd-max-retries", 0, MOST_RETRIES) ?? Infinity) || FOR_ZERO.maxRetries,
    retryWaitMs: (durationOption(options, "fluentd-retry-wait") ?? DEFAULTS.retryWaitMs) || FOR_ZERO.retryWaitMs,
    requestsAck: flagOption(options, "fluentd-request-ack") ?? false,
    hasSubSeconds: flagOption(options, "fluentd-sub-second-precision") ?? false,
    writeTimeoutMs: durationOption(options, "fluentd-write-timeout") || Infinity,
    readTimeoutMs: durationOption(options, "fluentd-read-timeout") || Infinity,
  };
}

function parseAddress(text: string): FluentdAddress {
  const refusal = (reason: string) => invalid(`invalid fluentd-address (${text}): ${reason}`);
  const [, protocol = "tcp", rest = ""] = /^(?:([^:/]*):\/\/)?(.*)$/s.exec(text) ?? [];
  if (protocol === "unix") {
    if (!/^\/+[^/]/.test(rest) || rest.includes("\0")) throw refusal("path is empty or not absolute");
    return { protocol, path: rest };
  }
  if (protocol !== "tcp" && protocol !== "tls") throw refusal(`unsupported scheme: '${protocol}'`);
  const url = URL.parse(`fluentd://${/^(:|$)/.test(rest) ? DEFAULTS.host : ""}${rest}`);
  if (!url) throw refusal("invalid port or host");
  if (url.pathname) throw refusal("should not contain a path element");
  return { protocol, host: hostOf(url), port: Number(url.port) || DEFAULTS.port };
}
