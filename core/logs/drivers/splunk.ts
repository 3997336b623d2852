import { invalid } from "#core/lib/errors";
import { ATTRIBUTE_OPTIONS, validateAttributes } from "./attributes.ts";
import type { LogDriver, LogOptions } from "./driver.ts";
import { choiceOption, flagOption, httpUrlOption, integerOption, refuseUnknown } from "./options.ts";
import type { SplunkSettings } from "./splunk-sink.ts";

const OPTIONS = [
  ...["url", "token", "source", "sourcetype", "index", "capath", "caname", "insecureskipverify", "format"],
  ...["verify-connection", "gzip", "gzip-level", "index-acknowledgment"],
].map((name) => `splunk-${name}`);

export const splunk: LogDriver = {
  name: "splunk",
  validate(options) {
    refuseUnknown("splunk", options, [...OPTIONS, ...ATTRIBUTE_OPTIONS]);
    validateAttributes(options);
    settingsOf(options);
  },
  async connect(source, reportError) {
    // Only now, since the daemon's options may have one of the two and leave the other to containers.
    const { url, token, ...rest } = settingsOf(source.logConfig.Config ?? {});
    if (!url) throw invalid("splunk: splunk-url is expected");
    if (token === undefined) throw invalid("splunk: splunk-token is expected");
    const { connectSplunk } = await import("./splunk-sink.ts");
    return connectSplunk({ url, token, ...rest }, source, reportError);
  },
};

function settingsOf(options: LogOptions): Omit<SplunkSettings, "url" | "token"> & Partial<SplunkSettings> {
  const url = httpUrlOption(options, "splunk-url");
  if (url && (url.pathname !== "/" || url.search || url.hash)) {
    throw invalid("splunk: expected format scheme://dns_name_or_ip:port for splunk-url");
  }
  const token = options["splunk-token"]?.trim();
  if (token && /[^ -~]/.test(token)) throw invalid("splunk-token has a character that a header cannot carry");
  const gzipLevel = integerOption(options, "splunk-gzip-level", -1, 9) ?? -1;
  return {
    url,
    token,
    metadata: {
      source: options["splunk-source"] || undefined,
      sourcetype: options["splunk-sourcetype"] || undefined,
      index: options["splunk-index"] || undefined,
    },
    tls: {
      caPath: options["splunk-capath"],
      serverName: options["splunk-caname"],
      skipVerify: flagOption(options, "splunk-insecureskipverify"),
    },
    format: choiceOption(options, "splunk-format", ["inline", "json", "raw"]) ?? "inline",
    verifiesConnection: flagOption(options, "splunk-verify-connection") ?? true,
    gzipLevel: flagOption(options, "splunk-gzip") ? gzipLevel : undefined,
    namesChannel: flagOption(options, "splunk-index-acknowledgment") ?? false,
  };
}
