import { expect, test } from "vitest";
import { handlesArchitecture } from "../../../core/linux/binfmt.ts";

const handler = (magic, mask) => `enabled\ninterpreter /qemu\nflags: POF\noffset 0\nmagic ${magic}\nmask ${mask}\n`;
const ARM64 = handler("7f454c460201010000000000000000000200b700", "ffffffffffffff00fffffffffffffffffeffffff");
const S390X = handler("7f454c4602020100000000000000000000020016", "ffffffffffffff00fffffffffffffffffffeffff");
const PPC64LE = handler("7f454c4602010100000000000000000002001500", "fffffffffffffffcfffffffffffffffffeffff00");

test.each([
  [ARM64, ["arm64"]],
  [S390X, ["s390x"]],
  [PPC64LE, ["ppc64le"]],
  [ARM64.replace("enabled", "disabled"), []],
  [ARM64.replace("POF", "PO"), []],
  ["enabled\ninterpreter /wine\nflags: F\nextension .exe\n", []],
])("handler %# runs the programs of just these architectures", (text, architectures) => {
  const all = ["amd64", "arm", "arm64", "ppc64", "ppc64le", "s390x", "wasm"];
  expect(all.filter((name) => handlesArchitecture(text, name))).toEqual(architectures);
});
