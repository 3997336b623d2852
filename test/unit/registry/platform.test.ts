import { expect, test } from "vitest";
import { bestPlatformMatch, formatPlatform, matchesPlatform, parsePlatform } from "#core/registry";
import { amd64VariantOf } from "../../../core/registry/cpu.ts";

const entry = (text) => {
  const [os, architecture, variant] = text.split("/");
  return { text, platform: { os, architecture, variant } };
};

test.each([
  ["Linux/x86_64", "linux/amd64"],
  ["aarch64", "linux/arm64"],
  ["linux/arm64/v8", "linux/arm64"],
  ["linux/arm", "linux/arm/v7"],
  ["linux/arm64/v8.0", "linux/arm64"],
  ["linux/arm/6", "linux/arm/v6"],
])("%s means %s", (text, meaning) => expect(formatPlatform(parsePlatform(text))).toBe(meaning));

test.each(["foobar", "linux/", "a/b/c/d", "linux/*"])("%s is refused", (text) => {
  expect(() => parsePlatform(text)).toThrow(/invalid argument/);
});

test.each([
  ["linux/amd64", ["unknown/unknown", "linux/386", "linux/amd64/v3", "linux/amd64"], "linux/amd64"],
  ["linux/amd64/v3", ["linux/amd64", "linux/amd64/v2", "linux/amd64/v4"], "linux/amd64/v2"],
  ["linux/arm64", ["linux/arm/v7", "linux/arm64/v8"], "linux/arm64/v8"],
  ["linux/amd64/v2", ["linux/386", "linux/amd64/v3", "linux/amd64/v2"], "linux/amd64/v2"],
  ["linux/arm64", ["linux/arm64/v9", "linux/arm64/v8.0"], "linux/arm64/v8.0"],
  ["linux/arm64/v8.4", ["linux/arm64", "linux/arm64/v8.2", "linux/arm64/v8.5"], "linux/arm64/v8.2"],
  ["linux/arm64/v9", ["linux/arm64/v8.6", "linux/arm64/v8.5", "linux/arm64"], "linux/arm64/v8.5"],
  ["linux/arm64", ["linux/arm/v5", "linux/arm/v7", "linux/arm/v6"], "linux/arm/v7"],
  ["linux/arm/v6", ["linux/arm/v7", "linux/arm/v5"], "linux/arm/v5"],
  ["linux/amd64", ["windows/amd64", "linux/arm64"], undefined],
])("%s takes from %j the entry %s", (wanted, offered, best) => {
  expect(bestPlatformMatch(offered.map(entry), parsePlatform(wanted))?.text).toBe(best);
});

test("an image that names no variant suits every one", () => {
  expect(matchesPlatform(entry("linux/arm").platform, parsePlatform("linux/arm/v6"))).toBe(true);
  expect(matchesPlatform(entry("linux/arm/v7").platform, parsePlatform("linux/arm/v6"))).toBe(false);
});

test("what is attached to an image is never taken for it", () => {
  const { platform } = entry("linux/amd64");
  const attachments = [
    { platform, annotations: { "vnd.docker.reference.type": "attestation-manifest" } },
    { platform: { ...platform, "os.features": ["nydus.remoteimage.v1"] } },
    { artifactType: "application/vnd.dev.sigstore.bundle.v0.3+json" },
  ];
  const image = { platform: { os: "", architecture: "" }, artifactType: "application/vnd.oci.image.config.v1+json" };
  expect(bestPlatformMatch(attachments, platform)).toBeUndefined();
  expect(bestPlatformMatch([...attachments, image], platform)).toBe(image);
});

const V2 = "fpu sse2 pni ssse3 cx16 sse4_1 sse4_2 popcnt lahf_lm";
const V3 = `${V2} fma movbe xsave avx f16c abm bmi1 avx2 bmi2`;
const AVX512 = "avx512f avx512dq avx512cd avx512bw avx512vl";

test.each([
  [undefined, "fpu sse2 pni cx16 lahf_lm"],
  ["v2", `${V2} avx xsave`],
  ["v2", `${V2} ${AVX512}`],
  ["v3", `${V3} avx512f`],
  ["v4", `${V3} ${AVX512}`],
])("a processor has variant %s with the flags %s", (variant, flags) => {
  expect(amd64VariantOf(`processor\t: 0\nflags\t\t: ${flags}\nvmx flags\t: ept\n`)).toBe(variant);
});

test("a bad operating system is named", () => {
  expect(() => parsePlatform("/")).toThrow("is an invalid OS component");
});
