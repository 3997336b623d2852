import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import * as fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { DOCKERD_ONLY } from "../../../core/daemon/settings/dockerd-only.ts";
import { parseSettings } from "../../../core/daemon/settings/file.ts";
import { readFlags } from "../../../core/daemon/settings/flags.ts";
import { helpText } from "../../../core/daemon/settings/help.ts";
import { reloadSettings, resolveSettings } from "../../../core/daemon/settings/resolve.ts";
import { flagOf, GROUPS, SETTINGS } from "../../../core/daemon/settings/schema.ts";

const folder = mkdtempSync(`${tmpdir()}/settings-`);
const file = `${folder}/daemon.json`;
afterAll(() => rmSync(folder, { recursive: true }));

function commandLine(flags, json) {
  writeFileSync(file, JSON.stringify(json));
  return readFlags(["--config-file", file, ...flags.split(" ").filter(Boolean)]);
}
const resolve = async (flags, json = {}) => resolveSettings(commandLine(flags, json));

describe("flags", () => {
  test.each([
    ["-D", { debug: true }],
    ["--debug=false", { debug: false }],
    ["-D=false", { debug: false }],
    ["--live-restore=1 --shutdown-timeout 3", { "live-restore": true, "shutdown-timeout": 3 }],
    ["--tls=false -H tcp://0.0.0.0:2375", { tls: false }],
    ["--oom-score-adjust -100", { "oom-score-adjust": -100 }],
    ["-H unix:///a -H=unix:///b -Hunix:///c --host=fd://", { hosts: ["unix:///a", "unix:///b", "unix:///c", "fd://"] }],
    ["--log-opt max-size=1m --log-opt tag=a=b", { "log-opts": { "max-size": "1m", tag: "a=b" } }],
    ["--log-level warn -l error", { "log-level": "error" }],
    ["--default-ulimit nofile=10:20", { "default-ulimits": { nofile: { soft: 10, hard: 20 } } }],
    ["--data-root /nowhere/../nowhere/data/", { "data-root": "/nowhere/data" }],
  ])("%s", async (flags, expected) => {
    expect((await resolve(flags)).settings).toMatchObject(expected);
  });

  test("--help has every flag, and no two settings share a key or a flag", () => {
    const keys = Object.values(GROUPS).flatMap(({ settings }) => Object.keys(settings));
    expect(new Set(keys.map(flagOf)).size).toBe(keys.length);
    for (const key of keys) expect(helpText()).toContain(` ${flagOf(key)} `);
  });

  test("no setting of ours is listed as dockerd's alone", () => {
    expect([...DOCKERD_ONLY.keys()].filter((key) => SETTINGS.has(key))).toEqual([]);
  });
});

test.each([
  ["--data-rot /x", {}, 'unknown flag --data-rot; did you mean "--data-root"?'],
  ["--zzz", {}, "unknown flag --zzz; see davitd --help"],
  ["start", {}, 'unexpected argument "start"'],
  ["--data-root --debug", {}, "--data-root needs a value"],
  ["--debug=maybe", {}, 'invalid value "maybe" for --debug: expected true or false'],
  ["--shutdown-timeout soon", {}, 'invalid value "soon" for --shutdown-timeout: expected a number'],
  ["--log-opt nothing", {}, "expected key=value"],
  ["--log-level loud", {}, /--log-level.*"loud"/],
  ["--debug", { debug: true }, /"debug" is set both in .*daemon.json and by --debug/],
  ["-H unix:///a", { hosts: ["unix:///b"] }, /"hosts" is set both in .* and by --host/],
  ["", { "live-restor": true }, 'did you mean "live-restore"?'],
  ["", { dataRoot: "/x" }, 'did you mean "data-root"?'],
  ["", { "registry-mirror": [] }, 'did you mean "registry-mirrors"?'],
  ["", { graph: "/x" }, 'did you mean "data-root"?'],
  ["", { constructor: 1 }, 'unknown key "constructor"'],
  ["", { debug: "yes" }, /"debug" in .*expected boolean.*"yes"/],
  ["", { "log-opts": { "max-file": 3 } }, /"log-opts" in .*max-file.*expected string/],
  ["", { "log-opts": { "max-size": "huge" } }, /max-size/],
  ["--bridge br0 --bip 10.9.0.1/24", {}, /bridge.*bip|bip.*bridge/],
  ["--icc=false", { iptables: false }, /icc.*iptables|iptables.*icc/],
  ["--exec-opt native.cgroupdriver=systemd --cgroup-parent /plain", {}, /\.slice/],
  ["--label a=1 --label a=2", {}, '"a" has more than one value'],
  ["--data-root /same --exec-root /same/", {}, "must be different folders"],
  ["", { rootless: true }, /"rootless" in .* cannot be honoured/],
  ["-H tcp://0.0.0.0:2375", {}, "tcp://0.0.0.0:2375 would give root on this host"],
  ["-H tcp://[::]:2375", {}, "would give root on this host"],
  ["-H tcp://127.example.org:2375", {}, "would give root on this host"],
  ["-H tcp://127.0.0.1:99999", {}, "expected a port from 1 to 65535"],
  ["-H ssh://host", {}, "expected unix://, tcp:// or fd://"],
  ["-H /run/a.sock", {}, "a socket is written unix:///run/a.sock"],
  ["--tlsverify --tls=false", {}, "tlsverify needs TLS"],
  ["--tlscacert /ca.pem", {}, "tlscacert is set, but neither tls nor tlsverify is"],
  ["--tls --tlscert /missing.pem", {}, "cannot use /missing.pem as tlscert"],
  ["--metrics-addr localhost", {}, "invalid metrics-addr"],
  ["--api-cors-header example.org", {}, "expected * or origins"],
])("refuses %j with %j", async (flags, json, message) => {
  await expect(resolve(flags, json)).rejects.toThrow(message);
});

test("a daemon.json written for dockerd loads, with a warning for each key that means nothing here", async () => {
  const { settings, warnings } = await resolve("-H unix:///a", {
    "authorization-plugins": [],
    builder: { gc: { enabled: true, defaultKeepStorage: "20GB" } },
    "data-root": "",
    features: { buildkit: true },
    hosts: null,
    "log-driver": "json-file",
    "log-opts": { "max-size": "10m", "max-file": "3" },
    proxies: { "https-proxy": "http://proxy.example:3128", "no-proxy": "*.example" },
    "storage-driver": "overlay2",
  });
  expect(settings).toMatchObject({ "data-root": "/var/lib/davit", "https-proxy": "http://proxy.example:3128" });
  const warned = warnings.map((warning) => /^"(.+?)" in .* has no effect: /.exec(warning)[1]);
  expect(warned).toEqual(["builder", "features", "storage-driver"]);
});

test("a reload takes only what can be reloaded, and resets a key that has gone", async () => {
  const { settings: before } = await resolve("", { debug: true });
  const { settings, warnings } = await reloadSettings(commandLine("", { labels: ["a=b"], experimental: true }), before);
  expect(settings).toEqual({ ...before, debug: false, labels: ["a=b"] });
  expect(warnings).toEqual(['the change to "experimental" needs a restart']);
});

test("a file that was named must exist", async () => {
  await expect(resolveSettings(readFlags(["--config-file", `${folder}/none`]))).rejects.toThrow(/cannot read .*none/);
});

describe("daemon.json as people save it", () => {
  const forms = {
    plain: (text) => Buffer.from(text),
    bom: (text) => Buffer.from(`\uFEFF${text}`),
    crlf: (text) => Buffer.from(`${text.replaceAll("\n", "\r\n")}\r\n\x1a`),
    utf16le: (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
    utf16be: (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
    "utf16le without a mark": (text) => Buffer.from(text, "utf16le"),
    "utf16be without a mark": (text) => Buffer.from(text, "utf16le").swap16(),
  };

  test.each(Object.entries(forms))("%s", async (_, save) => {
    const labels = fc.array(fc.string({ unit: "grapheme" }));
    const readsBack = (list) => {
      const value = { labels: list, runtimes: { a: { path: "x" }, b: { path: "y" } } };
      expect(parseSettings(save(JSON.stringify(value, null, 2)))).toEqual(value);
    };
    await fc.assert(fc.property(labels, readsBack), { seed: 7 });
    expect(parseSettings(save(""))).toEqual({});
    expect(parseSettings(save(" \n"))).toEqual({});
  });

  test.each([
    [Buffer.from('{\n"debug": true,\n}'), /not valid JSON: line 2 has a comma/],
    [Buffer.from('{\n"dns": ["a",]\n}'), /not valid JSON: line 2 has a comma/],
    [Buffer.from('{"no-proxy": "//",\n\n// "debug": true\n}'), /not valid JSON: line 3 has a comment/],
    [Buffer.from('{\n"debug": True}'), /not valid JSON: line 2 has an unexpected True/],
    [Buffer.from("[]"), "one JSON object"],
    [Buffer.from('{"dns": [], "debug": true, "dns": []}'), 'the key "dns" is there twice'],
    [Buffer.from('{\n"labels": ["city=Köln"]}', "latin1"), "line 2 is not valid UTF-8"],
  ])("refuses %s", (bytes, message) => {
    expect(() => parseSettings(bytes)).toThrow(message);
  });
});
