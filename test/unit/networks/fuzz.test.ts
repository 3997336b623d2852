import { Readable } from "node:stream";
import dns from "dns-packet";
import { test } from "vitest";
import { canonicalAddress, Subnet } from "#core/linux/ip-address";
import { replyTo } from "../../../core/networks/dns/answers.ts";
import { MAX_QUERY_BYTES } from "../../../core/networks/dns/contract.ts";
import { framed, messagesFrom } from "../../../core/networks/dns/tcp-framing.ts";
import { parseLink } from "../../../core/networks/endpoints/link-text.ts";
import { parseExtraHost, replaceLines, STANDARD_HOSTS } from "../../../core/networks/files/hosts.ts";
import { parseResolvConf } from "../../../core/networks/files/resolv-conf.ts";
import { checkPortCount, exposedPortsOf, portRequestsOf } from "../../../core/networks/ports/requests.ts";
import { endpointOptionsOf } from "../../../core/networks/sandbox/endpoint-options.ts";
import { fuzzBytes, fuzzText } from "../../support/fuzz.ts";

const query = (name, type, more) => dns.encode({ type: "query", id: 9, questions: [{ name, type }], ...more });
const QUERIES = [
  query("web", "A"),
  query("2.0.0.10.in-addr.arpa", "PTR"),
  query("outside.test", "AAAA", { additionals: [{ type: "OPT", name: ".", udpPayloadSize: 4096 }] }),
];

test("DNS queries", () => {
  const zone = { addressesOf: (name) => (name === "web" ? ["10.0.0.2"] : undefined), nameOf: () => "web.shop" };
  return fuzzBytes((bytes) => replyTo(bytes, "udp", zone, async () => undefined), {
    samples: QUERIES,
    tokens: [
      [0xc0, 0x0c],
      [0xc0, 0x00],
      [1, 0x61],
      [0xff, 0xff],
      [0xc0, 0x0c, 0, 47, 0, 1, 0, 0, 0, 0, 0, 0],
    ],
    maxSize: MAX_QUERY_BYTES,
    isRefusal: () => false,
  });
});

test.each([100, 65_536])("DNS over TCP, in pieces of %i bytes", (size) => {
  const read = async (bytes) => {
    const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size, (n + 1) * size),
    );
    for await (const message of messagesFrom(Readable.from(pieces))) if (message.length < 12) break;
  };
  return fuzzBytes(read, {
    samples: QUERIES.map(framed),
    tokens: [
      [0, 0],
      [0, 12],
      [0xff, 0xff],
    ],
  });
});

test("a container's hosts file", () => {
  const ours = Array.from({ length: 200 }, (_, n) => `10.0.0.1\thost${n}`);
  return fuzzBytes((bytes) => replaceLines(bytes, ours.slice(0, 150), ours.slice(50)), {
    samples: [STANDARD_HOSTS],
    tokens: ["\n", "a\n", "\0", `${ours[0]}\n`],
  });
});

test("resolv.conf", () =>
  fuzzText(parseResolvConf, {
    samples: ["nameserver 10.0.0.1\nsearch a.test b.test # c\noptions ndots:2\n"],
    tokens: ["\n", " ", " a", "#", "options a\n", "nameserver ::1\n"],
  }));

test("ports", () => {
  const read = (text) => {
    const pairs = text.split(" ").map((word) => word.split("="));
    const PortBindings = Object.fromEntries(
      pairs.map(([key, HostPort = "", HostIp = ""]) => [key, [{ HostPort, HostIp }]]),
    );
    const source = { config: {}, hostConfig: { PortBindings, PublishAllPorts: true } };
    checkPortCount(source);
    return [exposedPortsOf(source), portRequestsOf(source)];
  };
  return fuzzText(read, {
    samples: ["80/tcp=8080=[::1] 53/udp 1000-1010=2000-2010", "1-65535/tcp 1-65535/udp 1-65535/sctp"],
    tokens: ["1-65535 ", "/", "-", "9", "[", ":"],
    worstCases: [
      () => "1-16384/sctp",
      (size) => Array.from({ length: size / 16 }, (_, n) => `${n + 1}-65535/tcp`).join(" "),
    ],
  });
});

const sysctlsIn = (text) =>
  endpointOptionsOf({ network: "", DriverOpts: { "com.docker.network.endpoint.sysctls": text } });

test.each([
  ["extra hosts", parseExtraHost, ["db:10.0.0.1", "db=[::1]"]],
  ["links", parseLink, ["/db:/web/store"]],
  ["addresses", canonicalAddress, ["::ffff:10.0.0.1", "2001:db8::1"]],
  ["subnets", Subnet.parse, ["10.0.0.0/8", "fd00::/64"]],
  ["interface sysctls", sysctlsIn, ["net.ipv4.conf.IFNAME.log_martians=1,net.ipv6.conf.IFNAME.mtu=1400"]],
])("%s", (_, parse, samples) => fuzzText(parse, { samples, tokens: [":", "=", "/", ".", "[", "0", ",", "a"] }));
