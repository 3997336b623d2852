import { expect, test } from "vitest";
import { parseFwmark } from "../../../core/daemon/settings/networks.ts";
import { acceptRules, planEdit } from "../../../core/networks/firewall/host/forward-chain.ts";
import { parseIptables } from "../../../core/networks/firewall/host/iptables.ts";

const OURS = ["from", "to"].map((way) => `FORWARD -m devgroup -m comment --comment "davit:${way}-bridges" -j ACCEPT`);

/** The index at which our rules are put. */
function placeIn(policy, rules) {
  const saved = [`:FORWARD ${policy} [0:0]`, ...rules.map((rule) => `-A ${rule}`)].join("\n");
  const edit = planEdit(parseIptables(saved), acceptRules([]));
  return edit ? (edit.before?.index ?? "end") : "no change";
}

test.each([
  ["ACCEPT", ["FORWARD -i eth0 -j DROP"], "no change"],
  ["ACCEPT", ["FORWARD -i eth0 -j DROP", "FORWARD -m limit -j LOG", "FORWARD -j REJECT --reject-with x"], 1],
  ["ACCEPT", ['FORWARD -m comment --comment "not -j ACCEPT" -j DROP'], 0],
  ["ACCEPT", ["FORWARD -j a", "FORWARD -j b", "a -p tcp -j DROP", "b -g c", "c -j LOG", "c -j DROP"], 1],
  ["DROP", ["FORWARD -j allowed", "allowed -s 192.0.2.1/32 -j RETURN", "allowed -j DROP"], "end"],
  ["DROP", ["FORWARD -j DOCKER-USER", "DOCKER-USER -s 192.0.2.1/32 -j ACCEPT", "DOCKER-USER -j DROP"], "end"],
  ["DROP", ["FORWARD -j a", ...OURS], "no change"],
  ["ACCEPT", ["FORWARD -j a", ...OURS], "no change"],
  ["DROP", [...OURS, "FORWARD -j a"], "end"],
  ["DROP", [...OURS, ...OURS], "end"],
])("with the policy %s and %j, the place of our rules is %s", (policy, rules, place) => {
  expect(placeIn(policy, rules)).toBe(place);
});

test("a bridge whose name would be a pattern gets no rule", () => {
  expect(acceptRules(["e+", "br0"]).flatMap(({ bridge }) => bridge ?? [])).toEqual(["br0", "br0"]);
});

test("a mark that would match unmarked packets, or none at all, is refused", () => {
  expect(parseFwmark("0x80000000")).toEqual({ value: 2 ** 31, mask: 2 ** 32 - 1 });
  expect(parseFwmark("1/3")).toEqual({ value: 1, mask: 3 });
  for (const text of ["0", "0x0/1", "4/3", "0x100000000", "1/0x100000001", "-1", "1 accept"])
    expect(parseFwmark(text), text).toBeUndefined();
});
