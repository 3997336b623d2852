import { expect, test } from "vitest";
import { checkLogDefaults } from "#core/logs";
import { LogDriverRegistry } from "../../../core/logs/drivers/registry.ts";
import { parseTag } from "../../../core/logs/drivers/tag.ts";
import { setUp } from "./support.ts";

const resolveConfig = (Type, Config, defaults = { Type: "json-file", Config: {} }) =>
  new LogDriverRegistry().resolveConfig({ Type, Config }, defaults);

test("the daemon's options go to its own driver, and its cache options to any", () => {
  const defaults = { Type: "local", Config: { "max-size": "1m", "cache-max-file": "2" } };
  expect(resolveConfig("", null, defaults)).toEqual(defaults);
  expect(resolveConfig("local", { "max-size": "2m" }, defaults).Config["max-size"]).toBe("2m");
  expect(resolveConfig("syslog", null, defaults).Config).toEqual({ "cache-max-file": "2" });
  expect(resolveConfig("", null)).toEqual({ Type: "json-file", Config: {} });
});

test.each([
  ["nope", {}, "no log driver named 'nope'"],
  ["json-file", { "max-sise": "1m" }, "unknown log opt 'max-sise' for json-file"],
  ["json-file", { "max-size": "lots" }, "max-size"],
  ["json-file", { "max-size": "0" }, "max-size"],
  ["local", { "max-file": "0" }, "max-file"],
  ["json-file", { "max-size": "1m", compress: "true" }, "max-file is less than 2"],
  ["json-file", { compress: "maybe" }, "compress"],
  ["json-file", { mode: "fast" }, "logging mode not supported: fast"],
  ["json-file", { "max-buffer-size": "1m" }, "mode=non-blocking"],
  ["json-file", { "env-regex": "(" }, "env-regex"],
  ["json-file", { tag: "{{.Nope}}" }, ".Nope"],
  ["json-file", { tag: "{{.ID" }, "not closed"],
  ["json-file", { tag: "{{range .ContainerEnv}}{{end}}" }, "range"],
  ["json-file", { tag: "{{(.ID}}" }, "unexpected end"],
  ["json-file", { tag: '{{printf "%08x" .ID}}' }, "%08x"],
  ["syslog", { "syslog-address": "http://localhost" }, "unsupported scheme"],
  ["syslog", { "syslog-address": "tcp://localhost:99999" }, "bad host or port"],
  ["syslog", { "syslog-facility": "local8" }, "facility"],
  ["syslog", { "syslog-format": "rfc1" }, "format"],
  ["syslog", { "syslog-tls-cert": "/cert" }, "together"],
  ["journald", { "max-size": "1m" }, "unknown log opt 'max-size' for journald"],
  ["journald", { "cache-disabled": "perhaps" }, "cache-disabled"],
  ["fluentd", { "fluentd-async-connect": "true" }, "unknown log opt 'fluentd-async-connect' for fluentd"],
  ["fluentd", { "fluentd-address": "udp://localhost" }, "unsupported scheme: 'udp'"],
  ["fluentd", { "fluentd-address": "localhost:99999" }, "invalid port"],
  ["fluentd", { "fluentd-address": "tcp://localhost/logs" }, "should not contain a path element"],
  ["fluentd", { "fluentd-address": "unix://" }, "path is empty"],
  ["fluentd", { "fluentd-async-reconnect-interval": "11s" }, "between 100ms and 10s"],
  ["fluentd", { "fluentd-max-retries": "2147483648" }, "fluentd-max-retries"],
  ["fluentd", { "fluentd-write-timeout": "-1s" }, "fluentd-write-timeout"],
  ["gelf", { tag: "t" }, "gelf-address is a required parameter"],
  ["gelf", { "gelf-address": "udp://localhost" }, "proto://host:port"],
  ["gelf", { "gelf-address": "http://localhost:1" }, "TCP or UDP"],
  ["gelf", { "gelf-address": "tcp://:1", "gelf-compression-type": "gzip" }, "only supported on UDP"],
  ["gelf", { "gelf-address": "udp://:1", "gelf-tcp-max-reconnect": "1" }, "only valid for TCP"],
  ["gelf", { "gelf-address": "udp://:1", "gelf-compression-level": "10" }, "gelf-compression-level"],
  ["splunk", { "splunk-url": "https://localhost/services" }, "scheme://dns_name_or_ip:port"],
  ["splunk", { "splunk-url": "localhost:8088" }, "splunk-url"],
  ["splunk", { "splunk-token": "a\nb" }, "splunk-token"],
  ["splunk", { "splunk-format": "xml" }, "inline or json or raw"],
  ["awslogs", { tag: "t" }, "must specify a value for log opt 'awslogs-group'"],
  ["awslogs", { "awslogs-group": "g", labels: "a" }, "unknown log opt 'labels' for awslogs"],
  ["awslogs", { "awslogs-group": "g", "awslogs-credentials-endpoint": ".example.test/" }, "begin with a slash"],
  ["awslogs", { "awslogs-group": "g", "awslogs-datetime-format": "(%Y" }, "awslogs-datetime-format"],
  [
    "awslogs",
    { "awslogs-group": "g", "awslogs-format": "json/emf", "awslogs-multiline-pattern": "a" },
    "at the same time",
  ],
  ["awslogs", { "awslogs-group": "g", "awslogs-max-buffered-events": "0" }, "awslogs-max-buffered-events"],
])("%s refuses %o", (driver, options, cause) => {
  expect(() => resolveConfig(driver, options)).toThrow(
    expect.objectContaining({ kind: "invalid", message: expect.stringContaining(cause) }),
  );
  expect(() => checkLogDefaults({ "log-driver": driver, "log-opts": options })).toThrow(cause);
});

test("the daemon may name a driver and leave its required options to containers", () => {
  expect(() => checkLogDefaults({ "log-driver": "gelf", "log-opts": {} })).not.toThrow();
  expect(() => resolveConfig("", null, { Type: "gelf", Config: {} })).toThrow("gelf-address");
});

const config = {
  Labels: { "com.shop.tier": "front", team: "red" },
  Env: ["MODE=a=b", "SECRET=x", "team=blue"],
  Cmd: ["a", "b"],
};

test.each([
  ["{{.ImageName}}/{{.Name}}/{{.ID}}", "busybox/web/c0ffeec0ffee"],
  ["{{ .ImageID }} {{- .DaemonName -}} !", "ababababababdocker!"],
  ['{{index .ContainerLabels "com.shop.tier"}}.{{.ContainerLabels.team | upper}}', "front.RED"],
  ['{{index .ContainerLabels "constructor"}}', ""],
  ['{{printf "%.3s-%s}}" .FullID (index (split .Command " ") 1)}}', "c0f-b}}"],
  ['{{or (index .ContainerLabels "none") .Name}}', "web"],
])("the tag %s", (template, expected) => {
  expect(parseTag(template)(setUp({ config }).source)).toBe(expected);
});

test("labels, variables and the tag that the options choose go with each entry", async () => {
  const Config = {
    labels: "team,missing",
    "labels-regex": "^com\\.",
    env: "MODE",
    "env-regex": "^te",
    tag: "{{.Name}}",
  };
  const { print, entries } = setUp({ Config, config });
  await print("hi\n");
  expect((await entries())[0].attributes).toEqual({ "com.shop.tier": "front", team: "blue", MODE: "a=b", tag: "web" });
});
