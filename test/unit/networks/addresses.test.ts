import * as fc from "fast-check";
import { expect, test } from "vitest";
import { addressValue, canonicalAddress, formatAddress, Subnet } from "#core/linux/ip-address";
import { BuiltinIpam } from "../../../core/networks/ipam/builtin.ts";
import { DEFAULT_POOLS, firstFreeSubnet } from "../../../core/networks/ipam/free-subnet.ts";

const seeded = { seed: 5 };

test.each([
  ["2001:DB8:0:0:0:0:0:1", "2001:db8::1"],
  ["1:0:0:2:0:0:0:3", "1:0:0:2::3"],
  ["::", "::"],
  ["::ffff:192.0.2.1", "192.0.2.1"],
  ["64:ff9b::192.0.2.1", "64:ff9b::c000:201"],
  ["fe80::1%eth0", undefined],
  ["192.0.2.01", undefined],
  ["", undefined],
])("%j is written %j", (text, expected) => {
  expect(canonicalAddress(text)).toBe(expected);
});

test("every address reads back as its number", async () => {
  const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xffff)), { minLength: 8, maxLength: 8 });
  const property = fc.property(groups, (parts) => {
    const value = parts.reduce((sum, part) => (sum << 16n) + BigInt(part), 0n);
    expect(addressValue(formatAddress(6, value))).toBe(value);
    expect(addressValue(formatAddress(4, value >> 96n))).toBe(value >> 96n);
  });
  await fc.assert(property, seeded);
});

test.each(["10.0.0.0", "10.0.0.0/33", "10.0.0.0/08", "10.0.0/8", "::/129", "/8"])("%j is no subnet", (text) => {
  expect(Subnet.parse(text)).toBeUndefined();
});

test("the free subnet is the one that a plain search finds", async () => {
  const obstacle = fc.tuple(fc.nat(15), fc.nat(255), fc.integer({ min: 19, max: 32 }));
  const property = fc.property(fc.array(obstacle, { maxLength: 30 }), (parts) => {
    const taken = parts.map(([third, fourth, length]) => new Subnet(`10.0.${third}.${fourth}`, length));
    const candidates = Array.from({ length: 16 }, (_, third) => Subnet.of(`10.0.${third}.0/24`));
    const expected = candidates.find((candidate) => !taken.some((subnet) => subnet.overlaps(candidate)));
    expect(firstFreeSubnet([{ base: "10.0.0.0/20", size: 24 }], taken)).toEqual(expected);
  });
  await fc.assert(property, seeded);
});

const claim = (ipam, request = {}) => ipam.claimPool({ family: 4, options: {}, shared: false, ...request });
const routeTo = (text) => ({ destination: Subnet.of(text), inMainTable: true });
const newIpam = (...hostRoutes) =>
  new BuiltinIpam(
    () => DEFAULT_POOLS,
    async () => ({ reserved: [], routed: hostRoutes.map(routeTo) }),
    () => {},
  );

test("the default pools give 1,665 networks, and none on a route of the host's", async () => {
  const ipam = newIpam();
  const subnets = new Set();
  for (let count = 0; count < 1665; count++) subnets.add((await claim(ipam)).subnet);
  expect(subnets.size).toBe(1665);
  await expect(claim(ipam)).rejects.toThrow("fully subnetted");
  expect((await claim(newIpam("172.16.0.0/12", "10.208.1.7/32"))).subnet).toBe("10.208.4.0/22");
});

test.each([
  [["172.17.0.0/16", "172.16.0.0/12", "10.0.0.0/8", "192.168.0.0/16"], "172.18.0.0/22"],
  [DEFAULT_POOLS.map(({ base }) => base).concat("172.18.1.1/32"), "172.18.4.0/22"],
])("with routes to %j, a subnet lies within wider routes and around the others", async (routes, subnet) => {
  expect((await claim(newIpam(...routes))).subnet).toBe(subnet);
});

test("an address is the lowest free one, whatever was claimed and released before", async () => {
  const property = fc.asyncProperty(
    fc.array(fc.option(fc.integer({ min: 1, max: 6 })), { maxLength: 40 }),
    async (steps) => {
      const ipam = newIpam();
      const pool = await claim(ipam, { subnet: "10.0.0.0/29" });
      const held = new Set();
      for (const released of steps) {
        if (released) {
          held.delete(released);
          await ipam.releaseAddress(pool, `10.0.0.${released}`);
          continue;
        }
        const lowest = [1, 2, 3, 4, 5, 6].find((last) => !held.has(last));
        held.add(lowest);
        expect(await ipam.claimAddress(pool, { purpose: "endpoint" })).toBe(lowest && `10.0.0.${lowest}`);
      }
    },
  );
  await fc.assert(property, seeded);
});

test("networks on one LAN share its router, but no container's address", async () => {
  const ipam = newIpam();
  const lan = { subnet: "192.0.2.0/24", shared: true };
  const pools = [await claim(ipam, lan), await claim(ipam, lan)];
  for (const pool of pools) await ipam.claimAddress(pool, { address: "192.0.2.1", purpose: "gateway" });
  const addresses = await Promise.all(pools.map((pool) => ipam.claimAddress(pool, { purpose: "endpoint" })));
  expect(addresses).toEqual(["192.0.2.2", "192.0.2.3"]);
  await expect(claim(ipam, { subnet: lan.subnet })).rejects.toThrow("overlaps");
});
