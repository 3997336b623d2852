import { expect, test } from "vitest";
import { isInsecure, proxyFor } from "../../../core/registry/addresses.ts";

test.each([
  ["https://a.example", "", true],
  ["https://localhost:5000", "", false],
  ["https://127.0.0.2", "", false],
  ["https://[::1]:5000", "", false],
  ["https://a.example", "*", false],
  ["https://a.example", "other, EXAMPLE", false],
  ["https://a.example", ".a.example", true],
  ["https://b.a.example", "*.a.example", false],
  ["https://bad-example", "example", true],
  ["https://a.example", "a.example:443", false],
  ["https://a.example:5000", "a.example:443", true],
  ["https://192.0.2.7", "192.0.2.0/24", false],
  ["https://[2001:db8::1]", "2001:db8::1", false],
  ["http://a.example", "", false],
])("%s with NO_PROXY=%j goes through HTTPS_PROXY: %s", (url, bypass, proxied) => {
  expect(proxyFor(new URL(url), { https: "proxy:3128", bypass })).toBe(proxied ? "http://proxy:3128" : undefined);
});

test("a registry is insecure by its exact address, by a range, or on loopback", async () => {
  const listed = ["192.0.2.1:5000", "198.51.100.0/24"];
  const hosts = ["192.0.2.1:5000", "192.0.2.1:5001", "198.51.100.9", "[::1]:5000"];
  expect(await Promise.all(hosts.map((host) => isInsecure(host, listed)))).toEqual([true, false, true, true]);
});
