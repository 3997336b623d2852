import { expect, test } from "vitest";
import { decode } from "#core/api/decode";
import { NetworkCreateRequest } from "#core/api/networks";
import { networkSpecOf } from "../../../core/networks/admin/network-spec.ts";
import { parseLink } from "../../../core/networks/endpoints/link-text.ts";
import { hostsLine, parseExtraHost, replaceLines } from "../../../core/networks/files/hosts.ts";
import { parseResolvConf } from "../../../core/networks/files/resolv-conf.ts";
import { checkPortCount, portRequestsOf } from "../../../core/networks/ports/requests.ts";

test("resolv.conf is read with a BOM, CRLF, tabs and comments, and its last search list wins", () => {
  const text =
    "\uFEFFnameserver\t192.0.2.1 # home\r\n;nameserver 192.0.2.9\r\nnameserver junk\r\ndomain a\r\nsearch b c\r\noptions x\r\noptions y";
  expect(parseResolvConf(text)).toEqual({ servers: ["192.0.2.1"], search: ["b", "c"], options: ["x", "y"] });
});

test("a name server keeps its zone, and gets its usual spelling", () => {
  const written = ["FE80::1%br_lan", "0:0:0:0:0:0:0:1", "::ffff:127.0.0.1", "192.0.2.1:53", ""];
  const { servers } = parseResolvConf(written.map((server) => `nameserver ${server}`).join("\n"));
  expect(servers).toEqual(["fe80::1%br_lan", "::1", "127.0.0.1"]);
});

test.each([
  ["a:192.0.2.1", "192.0.2.1"],
  ["a:::1", "::1"],
  ["a=[2001:DB8::1]", "2001:db8::1"],
  ["a:host-gateway", "host-gateway"],
])("the extra host %j has the address %j", (text, address) => {
  expect(parseExtraHost(text)).toEqual({ name: "a", address });
});

test("a name cannot add a line to the hosts file", () => {
  expect(() => parseExtraHost("a\n192.0.2.2 b:192.0.2.1")).toThrow("bad format");
  expect(hostsLine("192.0.2.1", ["a\nb"])).toBe("192.0.2.1\ta_b");
});

test("replacing lines keeps the others in their order, byte for byte", async () => {
  for (const base of ["base\n", "caf\xe9\n\n".repeat(30_000), `${"x".repeat(200_000)}\n`]) {
    const bytes = await replaceLines(Buffer.from(`${base}old\nmine\nkept`, "latin1"), ["old", "kept"], ["kept", "new"]);
    expect(bytes.toString("latin1")).toBe(`${base}mine\nkept\nnew\n`);
  }
});

test.each([
  ["db", "db"],
  ["db:store", "store"],
  ["/db:/web/store", "store"],
])("the link %j has the alias %j", (text, alias) => {
  expect(parseLink(text)).toEqual({ target: "db", alias });
});

const requestsFor = (PortBindings) => portRequestsOf({ config: {}, hostConfig: { PortBindings } });

test("ranges of one length pair up, and an empty list means any port", () => {
  expect(requestsFor({ "80-81/UDP": [{ HostIp: "", HostPort: "90-91" }], 70: [], 71: null })).toEqual([
    { protocol: "tcp", port: 70 },
    { protocol: "udp", port: 80, hostPorts: [90, 90] },
    { protocol: "udp", port: 81, hostPorts: [91, 91] },
  ]);
});

test("more bindings than there are ports are refused", () => {
  const bindings = Array.from({ length: 10_000 }, () => ({ HostIp: "", HostPort: "" }));
  expect(() => checkPortCount({ config: {}, hostConfig: { PortBindings: { "1-65535/tcp": bindings } } })).toThrow(
    "too many ports",
  );
});

test("a default option gives way to the field that says the same", () => {
  const defaultOptions = { bridge: { "com.docker.network.enable_ipv6": "true" } };
  const specOf = (fields) =>
    networkSpecOf(decode(NetworkCreateRequest, { Name: "net", ...fields }), { defaultOptions, named() {} }).spec;
  expect(specOf({})).toMatchObject({ ipv6: true, options: defaultOptions.bridge });
  expect([specOf({ EnableIPv6: false }).ipv6, specOf({ EnableIPv6: false }).options]).toEqual([false, {}]);
});
