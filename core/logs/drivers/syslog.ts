import { invalid } from "#core/lib/errors";
import { ATTRIBUTE_OPTIONS, tagOf, validateAttributes } from "./attributes.ts";
import type { LogDriver, LogOptions } from "./driver.ts";
import { flagOption, hostOf, refuseUnknown } from "./options.ts";
import type { SyslogAddress, SyslogSettings } from "./syslog-sink.ts";

const OPTIONS = ["address", "facility", "format", "tls-ca-cert", "tls-cert", "tls-key", "tls-skip-verify"];
const FORMATS = ["", "rfc3164", "rfc5424", "rfc5424micro"] as const;
/** In the order of their numbers, which go on with `local0` at 16. */
const FACILITIES = "kern user mail daemon auth syslog lpr news uucp cron authpriv ftp".split(" ");
const DEFAULT_PORT = 514;

export const syslog: LogDriver = {
  name: "syslog",
  validate(options) {
    refuseUnknown("syslog", options, [...OPTIONS.map((name) => `syslog-${name}`), ...ATTRIBUTE_OPTIONS]);
    validateAttributes(options);
    settingsOf(options);
  },
  async connect(source) {
    const { connectSyslog } = await import("./syslog-sink.ts");
    return connectSyslog(settingsOf(source.logConfig.Config ?? {}), tagOf(source));
  },
};

function settingsOf(options: LogOptions): SyslogSettings {
  const format = FORMATS.find((known) => known === (options["syslog-format"] ?? ""));
  if (format === undefined) throw invalid(`invalid syslog format '${options["syslog-format"]}'`);
  const { "syslog-tls-ca-cert": ca, "syslog-tls-cert": cert, "syslog-tls-key": key } = options;
  if (!cert !== !key) throw invalid("syslog-tls-cert and syslog-tls-key must be given together");
  const skipVerify = options["syslog-tls-skip-verify"] === "" || flagOption(options, "syslog-tls-skip-verify");
  return {
    address: options["syslog-address"] ? parseAddress(options["syslog-address"]) : undefined,
    facility: parseFacility(options["syslog-facility"] || "daemon"),
    format,
    tls: { ca, cert, key, verify: !skipVerify },
  };
}

function parseAddress(text: string): SyslogAddress {
  const [, protocol, rest = ""] = /^([a-z+]+):\/\/(.*)$/.exec(text) ?? [];
  if (protocol === "unix" || protocol === "unixgram") {
    if (!rest.startsWith("/") || rest.includes("\0")) throw invalid(`syslog-address '${text}' needs an absolute path`);
    return { protocol, path: rest };
  }
  if (protocol !== "tcp" && protocol !== "udp" && protocol !== "tcp+tls") {
    throw invalid(`unsupported scheme in syslog-address '${text}': expected tcp, udp, tcp+tls, unix or unixgram`);
  }
  // Go takes an empty host for this machine.
  const url = URL.parse(`syslog://${rest.startsWith(":") ? "localhost" : ""}${rest}`);
  if (!url?.hostname || url.port === "0") throw invalid(`syslog-address '${text}' has a bad host or port`);
  return { protocol, host: hostOf(url), port: Number(url.port) || DEFAULT_PORT };
}

function parseFacility(text: string): number {
  if (FACILITIES.includes(text)) return FACILITIES.indexOf(text);
  if (/^local[0-7]$/.test(text)) return 16 + Number(text.at(-1));
  if (/^\d+$/.test(text) && Number(text) <= 23) return Number(text);
  throw invalid(`invalid syslog facility '${text}'`);
}
