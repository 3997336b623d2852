import { describe, expect, test } from "vitest";
import { answerCall } from "../../../core/builder/calls/calls.ts";
import { BuildArgs } from "../../../core/builder/engine/args.ts";
import { dryRun } from "../../../core/builder/engine/dry-run.ts";
import { targetOf } from "../../../core/builder/engine/names.ts";
import { stateOn } from "../../../core/builder/engine/state.ts";
import { fuzzText } from "../../support/fuzz.ts";

/** Every image is empty. The one named `foreign` has a layer, and is for s390x. */
async function call(name, text, { args = {}, target = "", excludes = [] } = {}) {
  const { signal } = new AbortController();
  const foreign = {
    origin: { document: { rootfs: { diff_ids: ["a"] } } },
    platform: { os: "linux", architecture: "s390x" },
  };
  const baseOf = async ({ image }) => ({ ...stateOn(), ...(image === "foreign" && foreign) });
  const answer = await answerCall(`frontend.${name}`, {
    file: { name: "Dockerfile", bytes: Buffer.from(text) },
    request: {
      target,
      args: new Map(Object.entries(args)),
      platform: "linux/arm64",
      namedContexts: new Map(),
      context: { excludes: async () => excludes },
    },
    signal,
    plan: (request) => ({
      dryRun: (observer) =>
        dryRun(targetOf(request), {
          request,
          args: new BuildArgs(request, targetOf(request)),
          signal,
          baseOf,
          ...observer,
        }),
    }),
  });
  return { ...JSON.parse(answer["result.json"]), status: answer["result.statuscode"] };
}

const lineOf = ({ location }) => location.ranges[0].start.line;
const brief = ({ warnings }) => warnings.map((each) => `${lineOf(each)} ${each.ruleName}`);
const check = async (text, options) => brief(await call("lint", text, options));

describe("rules", () => {
  test.each([
    ["FROM a AS Big", "1 StageNameCasing", "Stage name 'Big' should be lowercase"],
    ["FROM a as b", "1 FromAsCasing", "'as' and 'FROM' keywords' casing do not match"],
    ["FROM a\nRUN a \\\n\n b", "4 NoEmptyContinuation", "Empty continuation line"],
    [
      "from a\nrun b\nUser c",
      "3 ConsistentInstructionCasing",
      "'User' should match the case of the command majority (lowercase)",
    ],
    ["FROM a AS b\nFROM c AS b", "2 DuplicateStageName", 'Duplicate stage name "b"'],
    ["FROM a AS context", "1 ReservedStageName", 'reserved stage "context"'],
    ["FROM a\nENTRYPOINT b", "2 JSONArgsRecommended", "recommended for ENTRYPOINT"],
    ["FROM a\nMAINTAINER b", "2 MaintainerDeprecated", "deprecated"],
    ["ARG TAG\nFROM a$TGA", "2 UndefinedArgInFrom", "'TGA' is not declared (did you mean TAG?)"],
    ["FROM a\nWORKDIR b\nWORKDIR c", "2 WorkdirRelativePath", 'Relative workdir "b"'],
    ["FROM a\nENV b=$PAHT$PAHT", "2 UndefinedVar", "'$PAHT' (did you mean $PATH?)"],
    ["ARG G=1\nFROM a\nCOPY <<E /b\n$G\nE", "3 UndefinedVar", "'$G'"],
    ["FROM a\nRUN --mount=type=cache,target=/b$C d", "2 UndefinedVar", "'$C'"],
    ["FROM a\nARG B=$C", "2 UndefinedVar", "'$C'"],
    ['FROM a\nCMD ["b"]\nCMD ["c"]', "2 MultipleInstructionsDisallowed", "Multiple CMD instructions"],
    ["FROM a\nLABEL b c=d", "2 LegacyKeyValueFormat", '"LABEL key=value" should be used'],
    ["FROM foreign", "1 InvalidBaseImagePlatform", 'platform "linux/s390x", expected "linux/arm64"'],
    ["FROM --platform=$TARGETPLATFORM a", "1 RedundantTargetPlatform", "predefined $TARGETPLATFORM"],
    ["FROM a\nARG db_password", "2 SecretsUsedInArgOrEnv", '(ARG "db_password")'],
    ["ARG TAG\nFROM a:$TAG", "2 InvalidDefaultArgInFrom", "ARG a:$TAG results in"],
    ["FROM --platform=linux/amd64 a", "1 FromPlatformFlagConstDisallowed", 'constant value "linux/amd64"'],
    ["FROM a\nADD ./logs/b c /", "2 CopyIgnoredFile", 'Add file "logs/b"'],
    ["# check=experimental=all\n# b is\n# wrong\nFROM a AS b", "4 InvalidDefinitionDescription", "`# b <description>`"],
    ["FROM a\nEXPOSE 1/TCP", "2 ExposeProtoCasing", "'1/TCP'"],
    ["FROM a\nEXPOSE 1:2", "2 ExposeInvalidFormat", "found '1:2'"],
  ])("%j breaks %s", async (text, found, detail) => {
    const result = await call("lint", text, { excludes: ["logs"] });
    expect([brief(result), result.status]).toEqual([[found], "1"]);
    expect(result.warnings[0].detail).toContain(detail);
  });

  test.each([
    "from a as b\nrun c \\\n# comment\n d",
    "FROM a\nARG B C=1 D=$C\nENV e=$B$D f='$g' h=\\$i\nRUN $j\nCOPY <<'E' /k\n$l\nE",
    'FROM a AS b\nSHELL ["c"]\nWORKDIR /d\nCMD e\nFROM b\nWORKDIR f\nCMD g',
    "FROM a\nARG PUBLIC_KEY TOKEN_FILE KEYBOARD",
    "FROM --platform=linux/s390x foreign AS for-s390x\nFROM --platform=$BUILDPLATFORM a",
    "FROM a\nCOPY . /\nCOPY --from=b logs /",
    "# no description\nFROM a AS b",
  ])("%j breaks none", async (text) => {
    expect(await call("lint", text, { excludes: ["logs", ".*"] })).toMatchObject({ warnings: [], status: "0" });
  });

  test("a target limits only the rules that need variables", async () => {
    const text = "FROM a as b\nUSER $c\nFROM a AS d";
    expect(await check(text)).toEqual(["1 FromAsCasing", "2 UndefinedVar"]);
    expect(await check(text, { target: "d" })).toEqual(["1 FromAsCasing"]);
  });

  test.each([
    ["FROM a as b\nFROM --platform=$BUILDPLATFRM scratch", 2, "$BUILDPLATFRM (did you mean BUILDPLATFORM?)"],
    ["FROM a as b\nRUNN", 2, "unknown instruction"],
    ["FROM a as b\nEXPOSE c", 2, "invalid containerPort"],
    ["FROM a as b\nFROM ''", 2, "should not be blank"],
  ])("%j gives its error beside the warnings", async (text, line, message) => {
    const result = await call("lint", text);
    expect([brief(result)[0], lineOf(result.buildError)]).toEqual(["1 FromAsCasing", line]);
    expect(result.buildError.message).toContain(message);
  });

  test("there are at most 1,000 warnings", async () => {
    expect(await check(`FROM a\nUSER ${Array.from({ length: 2000 }, (_, n) => `$v${n}`).join("")}`)).toHaveLength(1000);
  });
});

describe("settings", () => {
  const BODY = "\nFROM a as B";
  test.each([
    ["# check=skip=all", {}, 0],
    ["#check = skip=FromAsCasing, StageNameCasing; error=true", {}, 0],
    ["# check=skip=FromAsCasing,Later // why", {}, 1],
    ["# check=skip=all", { BUILDKIT_DOCKERFILE_CHECK: "skip=FromAsCasing" }, 1],
    ["# check=skip=all;experimental=InvalidDefinitionDescription\n# text", {}, 1],
  ])("%j with %j leaves %i", async (top, args, count) => {
    const { warnings, buildError } = await call("lint", top + BODY, { args });
    expect([warnings.length, buildError]).toEqual([count, undefined]);
  });

  test("a comment holds for the instruction below it", async () => {
    expect(await check("FROM a\n# check=skip=UndefinedVar\nUSER $b\nUSER $b")).toEqual(["4 UndefinedVar"]);
  });

  test.each([
    ["error=true", "lint violation found for rules: StageNameCasing, FromAsCasing"],
    ["eror=true", 'failed to parse check options: invalid check option "eror"'],
    ["error=yes", "not: yes"],
  ])("%s is an error", async (options, message) => {
    expect((await call("lint", `# check=${options}${BODY}`)).buildError.message).toContain(message);
  });
});

describe("calls", () => {
  const TEXT = `ARG TAG=1 UNUSED=2
# IMAGE is the base
ARG IMAGE=a:$TAG
# tools has the compiler
FROM $IMAGE AS tools
ARG TAG
# LEVEL of optimisation
ARG LEVEL=O$TAG GIVEN
RUN --mount=type=secret,id=token,required --mount=type=secret,target=/b/npmrc --mount=type=ssh c
FROM a AS other
ARG OTHER
FROM scratch
COPY --from=tools /d /`;

  test("an outline has what the target's stages take", async () => {
    const { args, secrets, ssh } = await call("outline", TEXT, { args: { GIVEN: "x" } });
    expect(args.map((each) => [lineOf(each), each.name, each.value, each.description])).toEqual([
      [1, "TAG", "1", undefined],
      [3, "IMAGE", "a:1", "is the base"],
      [8, "LEVEL", "O1", "of optimisation"],
      [8, "GIVEN", "x", undefined],
    ]);
    expect([...secrets, ...ssh].map(({ name, required }) => [name, required])).toEqual([
      ["token", true],
      ["npmrc", undefined],
      ["default", undefined],
    ]);
    expect(await call("outline", TEXT, { target: "other" })).toMatchObject({
      name: "other",
      args: [{ name: "OTHER" }],
    });
  });

  test("targets lists every stage", async () => {
    expect((await call("targets", TEXT)).targets).toMatchObject([
      { name: "tools", description: "has the compiler", base: "$IMAGE" },
      { name: "other" },
      { default: true },
    ]);
  });

  test("an unknown one is refused by name", () => expect(call("plan", TEXT)).rejects.toThrow("frontend.plan"));

  test("any Dockerfile is checked within a budget", () =>
    fuzzText((text) => call("lint", text), {
      samples: [`# check=experimental=all;skip=a\n${TEXT}`],
      tokens: ["$a", "# a b\n", "# check=skip=a\n", " ,", "A/"],
      worstCases: [(size) => `FROM a\nEXPOSE ${"/".repeat(size / 2)}:1`],
      maxSize: 100_000,
      budget: { baseMs: 2000, baseBytes: 100 << 20 },
    }));
});
