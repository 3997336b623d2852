import { writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { test } from "vitest";
import { readJournal } from "#core/lib/journal";
import { decodeEvent, encodeEvent } from "../../../core/events/record.ts";
import { linesOf } from "../../../core/lib/journal/segment.ts";
import { findEntries } from "../../../core/logs/batch.ts";
import { LogDriverRegistry } from "../../../core/logs/drivers/registry.ts";
import { parseTag } from "../../../core/logs/drivers/tag.ts";
import { encodeLines } from "../../../core/logs/file/encode.ts";
import { LogRenderer } from "../../../core/logs/file/render.ts";
import { decodeEntries, entryEncoder } from "../../../core/plugins/drivers/log-entries.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";
import { temporaryFolder } from "./support.ts";

const batchOf = (bytes) => ({ stream: "stdout", bytes, ends: findEntries(bytes, true), time: 10n ** 18n });
const batch = batchOf(Buffer.from('one\n"tw\u0001o" €\nthree'));
const lines = (attributes) => Buffer.from(encodeLines(batch, { attributes, binary: false }, Infinity).lines);
const foreign = '{"time":"2026-01-02T03:04:05Z","stream":"stderr","log":"\\u003cx\\n","attrs":{"a":"b"}}\n';
const LOG = {
  samples: [lines({}), lines({ tag: "a b", log: "€" }), foreign],
  tokens: ['{"log":"', "\n", "\\", "\\u00", '","stream":"stdout"', ',"attrs":', "[", '{"a":', [0xff], "{}\n"],
};
const never = () => false;

test("lines of a log file", () =>
  fuzzBytes(
    (run) => {
      new LogRenderer({ stdout: true, stderr: true, timestamps: true, details: true }).bytes(run, true);
      new LogRenderer({ stdout: true, stderr: true }).entries(run);
    },
    { ...LOG, isRefusal: never },
  ));

test("a container's output", () => {
  const scratch = { bytes: Buffer.alloc(0) };
  const encode = (output) => {
    for (let rest = output; rest.length > 0; ) {
      const next = batchOf(rest);
      const { count } = encodeLines(next, { attributes: {}, binary: false }, Infinity, scratch);
      rest = rest.subarray(next.ends[count - 1]);
    }
  };
  return fuzzBytes(encode, { samples: [batch.bytes], tokens: ["\n", "x", [0], [0x80], [0xff, 10]], isRefusal: never });
});

test("a journal's files, plain and compressed", () => {
  const path = `${temporaryFolder()}/log`;
  const read = async (content) => {
    for (const file of [path, `${path}.1.gz`]) writeFileSync(file, content);
    const { isOlder } = new LogRenderer({ stdout: true, stderr: true, since: 10n ** 18n + 1n });
    for await (const _ of readJournal(path, undefined, { tail: 2, isOlder }, new AbortController().signal));
  };
  return fuzzBytes(read, { samples: [lines({}), gzipSync(lines({}))], tokens: ["\n", '{"log":"'], isRefusal: never });
});

test("stored events", () => {
  const event = { time: 1n, type: "image", action: "pull", id: "a", attributes: { name: "b" }, scope: "local" };
  const decode = (run) => {
    for (const line of linesOf(run)) decodeEvent(line);
  };
  return fuzzBytes(decode, { samples: [encodeEvent(event)], tokens: ["\n", "1", "[", '"a":1,'], isRefusal: never });
});

test("a log plugin's entries, however they are cut", () => {
  const decode = async (reply) => {
    async function* chunks() {
      for (let at = 0; at < reply.length; at += 16) yield reply.subarray(at, at + 16);
    }
    for await (const _ of decodeEntries(chunks()));
  };
  const oneLarge = (size) => Buffer.concat([Buffer.of(0, 0x10, 0, 0), Buffer.alloc(size, 8)]);
  return fuzzBytes(decode, { samples: [entryEncoder()(batch)], tokens: [[0], [0x80], [0x0b]], worstCases: [oneLarge] });
});

test("tags", () => {
  const source = { id: "c0ffee", name: "web", imageId: "", created: "", config: { Image: "a" }, logConfig: {} };
  return fuzzText((text) => parseTag(text)(source), {
    samples: ["{{.ImageName}}/{{.Name | upper}}", '{{printf "%s" (truncate (json .ContainerEnv) 3)}}'],
    tokens: ["{{", "}}", "(", ")", " | json", "{{.ID}}"],
  });
});

test.each([
  ["syslog-address", "tcp+tls://[::1]:514", "unix:///dev/log"],
  ["syslog-facility", "local3", "23"],
  ["max-buffer-size", "1.5m"],
  ["cache-max-file", "+3"],
  ["labels-regex", "^(a|b)+$"],
])("the option %s", (key, ...samples) => {
  const drivers = new LogDriverRegistry();
  const check = (text) => drivers.resolveConfig({ Type: "syslog", Config: { mode: "non-blocking", [key]: text } }, {});
  return fuzzText(check, { samples, tokens: ["1", ":", "[", ".", "é", "%41", "(", " "] });
});

test.each([
  ["fluentd", "fluentd-address", "tls://[::1]:24224", "unix:///run/fluentd", ":1"],
  ["gelf", "gelf-address", "udp://localhost:12201"],
  ["splunk", "splunk-url", "https://localhost:8088/"],
  ["awslogs", "awslogs-datetime-format", "^%Y-%m-%d %H"],
])("%s's option %s", (Type, key, ...samples) => {
  const drivers = new LogDriverRegistry();
  const required = Type === "awslogs" ? { "awslogs-group": "g" } : {};
  const check = (text) => drivers.resolveConfig({ Type, Config: { ...required, [key]: text } }, {});
  return fuzzText(check, { samples, tokens: ["1", ":", "/", "[", "%B", "(", " "] });
});
