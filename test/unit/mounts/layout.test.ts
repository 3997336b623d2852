import * as fc from "fast-check";
import { expect, test } from "vitest";
import { isKind } from "#core/lib/errors";
import { parseMountOptions } from "#core/linux/mount-options";
import { rootfsPropagationFor } from "../../../core/mounts/binds.ts";
import { resolveMounts } from "../../../core/mounts/layout.ts";
import { tmpfsMount, tmpfsOptions } from "../../../core/mounts/tmpfs.ts";

const mountsFor = (hostConfig, { Volumes = null, others = [] } = {}) =>
  resolveMounts(
    { config: { Volumes }, hostConfig: { VolumeDriver: "", ...hostConfig }, mountsOf: () => others },
    "/data/root",
  );

test("own mounts replace inherited ones, which replace declared ones, and parents come first", () => {
  const others = mountsFor({ Binds: ["/old:/a/b", "/old:/c"], Tmpfs: { "/private": "" } });
  const mounts = mountsFor(
    { Binds: ["/new:/a/b"], VolumesFrom: ["other:ro"] },
    { Volumes: { a: {}, "/c/": {} }, others },
  );
  expect(mounts.map(({ point }) => [point.Destination, point.Type, point.Source, point.RW])).toEqual([
    ["/c", "bind", "/old", false],
    ["/a", "volume", "", true],
    ["/a/b", "bind", "/new", true],
  ]);
});

test("a bind that overlaps the data root follows the host's unmounts", () => {
  const mounts = mountsFor({ Binds: ["/data:/a", "/data/root/x:/b", "/data/rooted:/c"] });
  expect(mounts.map(({ point }) => point.Propagation)).toEqual(["rslave", "rslave", "rprivate"]);
});

test("the root propagates as far as its most open mount", () => {
  const rootFor = (...modes) => rootfsPropagationFor(modes.map((mode) => ({ options: ["rbind", mode] })));
  expect([rootFor("rprivate"), rootFor("private", "slave"), rootFor("rslave", "rshared")]).toEqual([
    undefined,
    "rslave",
    "shared",
  ]);
});

test("a later option overrides an earlier one", () => {
  expect(tmpfsOptions(["exec", "size=1m", "ro", "size=2m", "rw"])).toEqual([
    "exec",
    "nosuid",
    "nodev",
    "rprivate",
    "size=2m",
    "rw",
  ]);
  expect(parseMountOptions("ro,nosuid,addr=x,,rw,rshared")).toEqual({
    flags: 2,
    propagation: 0x104000,
    data: ["addr=x"],
  });
});

test("an inherited tmpfs can be made read-only", () => {
  const others = mountsFor({ Mounts: [{ Type: "tmpfs", Target: "/t" }] });
  expect(tmpfsMount(mountsFor({ VolumesFrom: ["other:ro"] }, { others })[0]).options).toContain("ro");
});

test("any bind is refused or ends at a clean absolute path", async () => {
  const text = fc.array(fc.constantFrom("/", "/", ":", ":/", "..", ".", "ab", ",", "ro", "z", "\0"), { maxLength: 9 });
  const holds = (words) => {
    try {
      return /^(\/(?!\.\.?(\/|$))[^/\0]+)+$/.test(mountsFor({ Binds: [words.join("")] })[0].point.Destination);
    } catch (error) {
      return isKind(error, "invalid");
    }
  };
  await fc.assert(fc.property(text, holds), { populate: 3, numRuns: 2000 });
});
