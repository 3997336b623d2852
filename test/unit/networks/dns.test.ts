import dns from "dns-packet";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { replyTo } from "../../../core/networks/dns/answers.ts";

const REPLICAS = Array.from({ length: 100 }, (_, index) => `10.0.0.${index + 1}`);
const zone = {
  addressesOf: (name) => ({ crowd: REPLICAS, old: ["10.0.1.1"] })[name],
  nameOf: (address) => ({ "fd00::2": "six.net", "10.0.1.2": `${"x".repeat(64)}.net` })[address],
};
const unanswered = async () => undefined;

async function ask(name, type, { transport = "udp", ...more } = {}) {
  const query = dns.encode({ type: "query", id: 9, questions: [{ name, type }], ...more });
  const bytes = await replyTo(query, transport, zone, unanswered);
  return { ...dns.decode(bytes), size: bytes.length };
}

test("an answer that is too long for UDP is cut to fit and marked, and whole over TCP", async () => {
  const cut = await ask("crowd", "A");
  expect([cut.flag_tc, cut.answers.length, cut.size <= 512]).toEqual([true, 23, true]);
  const roomy = { additionals: [{ type: "OPT", name: ".", udpPayloadSize: 4096 }] };
  for (const whole of [await ask("crowd", "A", { transport: "tcp" }), await ask("crowd", "A", roomy)]) {
    expect([whole.flag_tc, whole.answers.map(({ data }) => data).sort()]).toEqual([false, REPLICAS.toSorted()]);
  }
});

test("a name without IPv6 has an empty answer, and an unknown one fails when no one answers for it", async () => {
  expect(await ask("OLD", "AAAA")).toMatchObject({
    id: 9,
    rcode: "NOERROR",
    answers: [],
    questions: [{ name: "OLD" }],
  });
  expect(await ask("unknown", "A")).toMatchObject({ id: 9, rcode: "SERVFAIL" });
});

test("reverse lookups read IPv6, and pass over a name that DNS cannot carry", async () => {
  const nibbles = [..."fd000000000000000000000000000002"].reverse().join(".");
  expect((await ask(`${nibbles}.IP6.ARPA`, "PTR")).answers).toMatchObject([{ data: "six.net" }]);
  expect((await ask("2.1.0.10.in-addr.arpa", "PTR")).rcode).toBe("SERVFAIL");
});

test("a damaged query gets a reply with its ID, or none", async () => {
  const query = dns.encode({ type: "query", id: 9, questions: [{ name: "old", type: "A" }] });
  const property = fc.asyncProperty(
    fc.integer({ min: 2, max: query.length - 1 }),
    fc.nat(255),
    fc.nat(query.length),
    async (at, byte, length) => {
      const damaged = Buffer.from(query).fill(byte, at, at + 1);
      for (const bytes of [damaged, damaged.subarray(0, length)]) {
        const reply = await replyTo(bytes, "udp", zone, unanswered);
        const deservesOne = bytes.length >= 12 && bytes[2] < 0x80;
        expect(reply?.readUInt16BE()).toBe(deservesOne ? 9 : undefined);
      }
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 1000 });
});
