import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DAVITD } from "../../support/engine.ts";
import { run, scratchFolder, tryRun } from "../../support/host.ts";

const SHARE = `${import.meta.dirname}/../../../dist/share`;
const flagsIn = (text) => Array.from(text.matchAll(/^ +(?:-\w, )?(--[\w-]+)(?: [A-Z=.]+ | {2})/gm), ([, flag]) => flag);
const flags = flagsIn(await run(DAVITD, ["--help"]));

test("the man page renders without a warning, and has every flag of --help", async () => {
  const { stdout, stderr } = await tryRun("groff", ["-man", "-Tascii", "-ww", "-P-cbou", `${SHARE}/man/man8/davitd.8`]);
  expect(stderr).toBe("");
  expect(flags).toContain("--data-root");
  expect(flags.filter((flag) => !stdout.includes(flag))).toEqual([]);
  expect(stdout).toContain('"/var/lib/davit"');
});

test("bash completes every flag, and the values of those that have few", async () => {
  const complete = async (previous, current) => {
    const script = 'source "$1"; _davitd davitd "$3" "$2"; printf "%s\\n" "${COMPREPLY[@]}"';
    const file = `${SHARE}/bash-completion/completions/davitd`;
    return (await run("bash", ["-c", script, "bash", file, previous, current])).split("\n");
  };
  expect(await complete("davitd", "--")).toEqual(flags);
  expect(await complete("--debug", "--log-f")).toEqual(["--log-format"]);
  expect(await complete("--log-format", "")).toEqual(["json", "text"]);
  expect(await complete("--data-root", "")).toEqual([""]);
});

test("fish completes flags and values, and zsh is given every flag", async () => {
  const env = { ...process.env, HOME: scratchFolder("home") };
  const script = 'source $argv[1]; complete -C "davitd --log-f"; complete -C "davitd --log-format t"';
  expect(await run("fish", ["-c", script, `${SHARE}/fish/vendor_completions.d/davitd.fish`], { env })).toMatch(
    /^--log-format\t.*\ntext\b/,
  );
  const listSpecs = '_arguments() { print -rl -- "$@" }; source $1';
  const specs = await run("zsh", ["-fc", listSpecs, "zsh", `${SHARE}/zsh/vendor-completions/_davitd`], { env });
  expect(Array.from(specs.matchAll(/^\*?(--[\w-]+)=?\[/gm), ([, flag]) => flag)).toEqual(flags);
});

test("the notices have the licence of each bundled library, and of no tool", () => {
  const notices = readFileSync(`${SHARE}/doc/davit/THIRD-PARTY-NOTICES`, "utf8");
  for (const name of ["hono", "zod", "pino", "re2js"]) {
    expect(notices).toMatch(new RegExp(`^${name} [\\d.]+ \\(MIT\\)\n\n(.*\n){0,8}.*Permission is hereby`, "m"));
  }
  expect(notices).toMatch(/^@grpc\/grpc-js .*\n\nApache License/m);
  expect(notices).toMatch(/^@bufbuild\/protobuf .*\n\nCopyright/m);
  expect(notices).not.toMatch(/^(vitest|esbuild) /m);
});
