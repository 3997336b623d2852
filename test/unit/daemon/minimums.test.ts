import { globSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { isOlder } from "#core/lib/versions";
import { checkContainerd, OLDEST } from "../../../core/daemon/host-check.ts";

const root = `${import.meta.dirname}/../../..`;
const read = (path) => readFileSync(`${root}/${path}`, "latin1");

test.for([
  ["0.9.8", "1.0.2", true],
  ["1.0", "1.0.2", true],
  ["1.0.2", "1.0.2", false],
  ["1.0.10", "1.0.2", false],
  ["v1.5.13", "1.6", true],
  ["1.6.20~ds1", "1.6", false],
  ["5.10.0-33-amd64", "5.6", false],
  ["4.18.0-553.el8_10.x86_64", "5.6", true],
  ["4f2a1c9.m", "1.6", false],
  ["", "1.6", false],
])("whether %j is older than %s: %s", ([version, than, older]) => {
  expect(isOlder(version, than)).toBe(older);
});

test("an old containerd is refused by name", () => {
  expect(() => checkContainerd("1.4.13~ds1")).toThrow("containerd 1.6 or later, not 1.4.13~ds1");
});

test("the package, the launcher and the manual ask for what the shipped programs need", () => {
  const shipped = ["node-linux-*/bin/node", "{@lmdb,@koromix,@msgpackr-extract}/**/*.node"];
  const files = globSync(shipped, { cwd: `${root}/node_modules` }).filter((file) => !file.includes("musl"));
  const symbolVersions = files.flatMap((file) => read(`node_modules/${file}`).match(/GLIBC(XX)?_[\d.]+/g));
  const newest = (library) =>
    symbolVersions
      .flatMap((name) => (name.startsWith(`${library}_`) ? name.split("_")[1] : []))
      .reduce((a, b) => (isOlder(a, b) ? b : a));
  const glibc = newest("GLIBC");

  const depends = /^Depends: .*/m.exec(read("scripts/debian/build"))[0];
  for (const need of [`libc6 (>= ${glibc})`, `nftables (>= ${OLDEST.nft})`, `containerd (>= ${OLDEST.containerd})`]) {
    expect(depends).toContain(need);
  }
  // GCC 11 brought GLIBCXX_3.4.29.
  expect([newest("GLIBCXX"), depends]).toEqual(["3.4.29", expect.stringContaining("libstdc++6 (>= 11)")]);
  expect(read("core/daemon/davitd")).toContain(`glibc ${glibc} or later`);
  for (const need of [`glibc ${glibc}`, `nftables ${OLDEST.nft}`, `Linux ${OLDEST.kernel}`]) {
    expect(read("docs/operations.md")).toContain(need);
  }
});
