import { invalid } from "#core/lib/errors";
import { ATTRIBUTE_OPTIONS, validateAttributes } from "./attributes.ts";
import type { LogDriver, LogOptions } from "./driver.ts";
import type { GelfSettings } from "./gelf-sink.ts";
import { choiceOption, hostOf, integerOption, refuseUnknown } from "./options.ts";

const UDP_OPTIONS = ["gelf-compression-type", "gelf-compression-level"];
const TCP_OPTIONS = ["gelf-tcp-max-reconnect", "gelf-tcp-reconnect-delay"];

export const gelf: LogDriver = {
  name: "gelf",
  validate(options) {
    refuseUnknown("gelf", options, ["gelf-address", ...UDP_OPTIONS, ...TCP_OPTIONS, ...ATTRIBUTE_OPTIONS]);
    validateAttributes(options);
    settingsOf(options);
  },
  async connect(source, reportError) {
    const { connectGelf } = await import("./gelf-sink.ts");
    return connectGelf(settingsOf(source.logConfig.Config ?? {}), source, reportError);
  },
};

function settingsOf(options: LogOptions): GelfSettings {
  const address = parseAddress(options["gelf-address"]);
  const misplaced = (address.protocol === "udp" ? TCP_OPTIONS : UDP_OPTIONS).find((key) => key in options);
  if (misplaced && address.protocol === "udp") throw invalid(`"${misplaced}" is only valid for TCP`);
  if (misplaced) throw invalid(`${misplaced}: compression is only supported on UDP`);
  return {
    ...address,
    compression: choiceOption(options, "gelf-compression-type", ["gzip", "zlib", "none"]) ?? "gzip",
    level: integerOption(options, "gelf-compression-level", -1, 9) ?? 1,
    maxReconnects: integerOption(options, "gelf-tcp-max-reconnect", 0) ?? 3,
    reconnectDelayMs: (integerOption(options, "gelf-tcp-reconnect-delay", 0) ?? 1) * 1000,
  };
}

function parseAddress(text: string | undefined): Pick<GelfSettings, "protocol" | "host" | "port"> {
  if (!text) throw invalid("gelf-address is a required parameter");
  const [, protocol, rest = ""] = /^(\w+):\/\/(.*)$/.exec(text) ?? [];
  if (protocol !== "udp" && protocol !== "tcp") throw invalid("gelf: endpoint needs to be TCP or UDP in gelf-address");
  // Go takes an empty host for this machine.
  const url = URL.parse(`gelf://${rest.startsWith(":") ? "localhost" : ""}${rest}`);
  if (!url || !Number(url.port)) throw invalid("gelf: please provide gelf-address as proto://host:port");
  return { protocol, host: hostOf(url), port: Number(url.port) };
}
