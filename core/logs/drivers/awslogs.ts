import { invalid } from "#core/lib/errors";
import { compilePattern, type Pattern } from "#core/lib/filters";
import { tagOf, validateAttributes } from "./attributes.ts";
import type { CloudWatchSettings } from "./cloudwatch/sink.ts";
import type { LogDriver, LogOptions } from "./driver.ts";
import {
  choiceOption,
  countOption,
  flagOption,
  httpUrlOption,
  patternOption,
  refuseUnknown,
  withoutEmpty,
} from "./options.ts";

const OPTIONS = [
  ...["region", "endpoint", "group", "stream", "create-group", "create-stream", "datetime-format", "multiline-pattern"],
  ...["credentials-endpoint", "force-flush-interval-seconds", "max-buffered-events", "format"],
].map((name) => `awslogs-${name}`);

/** What each of strftime's codes can print. */
const DATETIME_PATTERNS: Record<string, string | undefined> = {
  a: "Sun|Mon|Tue|Wed|Thu|Fri|Sat",
  A: "(?:Sun|Mon|Tues|Wednes|Thurs|Fri|Satur)day",
  b: "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec",
  B: "January|February|March|April|May|June|July|August|September|October|November|December",
  d: "0[1-9]|[12]\\d|3[01]",
  f: "\\d{6}",
  H: "[01]\\d|2[0-3]",
  I: "0\\d|1[0-2]",
  j: "[0-2]\\d\\d|3[0-5]\\d|36[0-6]",
  L: "\\.\\d{3}",
  m: "0[1-9]|1[0-2]",
  M: "[0-5]\\d",
  p: "[AP]M",
  S: "[0-5]\\d",
  w: "[0-6]",
  y: "\\d{2}",
  Y: "\\d{4}",
  z: "[+-]\\d{4}",
  Z: "[A-Z]{1,4}T|UTC",
};

export const awslogs: LogDriver = {
  name: "awslogs",
  validate(options) {
    refuseUnknown("awslogs", options, [...OPTIONS, "tag"]);
    validateAttributes(options);
    settingsOf(options);
  },
  async connect(source, reportError) {
    const options = source.logConfig.Config ?? {};
    const { connectCloudWatch } = await import("./cloudwatch/sink.ts");
    return connectCloudWatch(
      settingsOf(options),
      options["awslogs-stream"] || tagOf(source, "{{.FullID}}"),
      reportError,
    );
  },
};

function settingsOf(given: LogOptions): CloudWatchSettings {
  const options = withoutEmpty(given);
  const { "awslogs-group": group, "awslogs-region": region, "awslogs-credentials-endpoint": credentialsPath } = options;
  if (!group) throw invalid("must specify a value for log opt 'awslogs-group'");
  // Anything else would change the host that it is appended to.
  if (credentialsPath && !credentialsPath.startsWith("/"))
    throw invalid("awslogs-credentials-endpoint must begin with a slash");
  const [first, second] = ["datetime-format", "multiline-pattern", "format"].filter(
    (name) => options[`awslogs-${name}`],
  );
  if (second) throw invalid(`you cannot configure log opt 'awslogs-${first}' and 'awslogs-${second}' at the same time`);
  return {
    region,
    endpoint: httpUrlOption(options, "awslogs-endpoint"),
    credentialsPath,
    format: choiceOption(options, "awslogs-format", ["json/emf"]),
    group,
    createsGroup: flagOption(options, "awslogs-create-group") ?? false,
    createsStream: flagOption(options, "awslogs-create-stream") ?? true,
    eventStart:
      patternOption(options, "awslogs-multiline-pattern") ?? datetimePattern(options["awslogs-datetime-format"]),
    flushIntervalMs: (countOption(options, "awslogs-force-flush-interval-seconds") ?? 5) * 1000,
    maxBufferedEvents: countOption(options, "awslogs-max-buffered-events") ?? 4096,
    isNonBlocking: options.mode === "non-blocking",
  };
}

/** The text between the codes is a regular expression, and an unknown code is left out, both as in dockerd. */
function datetimePattern(format: string | undefined): Pattern | undefined {
  if (!format) return undefined;
  const pattern = compilePattern(format.replace(/%(.)/g, (_, code: string) => `(?:${DATETIME_PATTERNS[code] ?? ""})`));
  if (!pattern)
    throw invalid(`invalid value '${format}' for log opt awslogs-datetime-format: it makes no regular expression`);
  return pattern;
}
