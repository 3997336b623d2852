import { copyFileSync, cpSync, mkdirSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { beforeEach, describe, expect, test } from "vitest";
import { ENGINE, useEngine } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";

const ROOT = resolve(import.meta.dirname, "../../..");
const PROGRAMS = `${import.meta.dirname}/programs`;
const GENERATOR = `${ROOT}/node_modules/@openapitools/openapi-generator-cli/bin/openapi-generator.jar`;

/** Each program pulls, creates, starts, waits, reads the log, inspects and removes, and prints what it saw. */
const OUTCOME = {
  pulled: "Status: Downloaded newer image for busybox:latest",
  code: 3,
  log: "hello\n",
  memory: 2 ** 32,
  afterwards: 404,
};

describe.runIf(ENGINE === "davit")("a client that is generated from the document runs a container", () => {
  const engine = useEngine({ pull: false });
  beforeEach(() => engine.api.delete("/images/busybox?force=1"));

  async function generate(language) {
    const folder = scratchFolder(language);
    const document = `${ROOT}/dist/openapi-3.0.json`;
    const withoutExtras = ["apiDocs", "modelDocs", "apiTests", "modelTests"].map((part) => `-D${part}=false`);
    const quick = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dlog.level=error", ...withoutExtras];
    await run("java", [...quick, "-jar", GENERATOR, "generate", "-g", language, "-i", document, "-o", folder]);
    return folder;
  }

  async function outcomeOf(program, args, env = {}) {
    const options = { env: { ...engine.env, ...env }, timeout: 100_000 };
    return JSON.parse(await run(program, [...args, engine.socket], options));
  }

  test("in Python", async () => {
    const env = { PYTHONPATH: await generate("python"), TMPDIR: scratchFolder() };
    // Debian's libraries belong to Debian's interpreter, which may not be the first on the PATH.
    expect(await outcomeOf("/usr/bin/python3", [`${PROGRAMS}/run.py`], env)).toEqual(OUTCOME);
  });

  test("in Ruby", async () => {
    const library = `${await generate("ruby")}/lib`;
    expect(await outcomeOf("/usr/bin/ruby", ["-I", library, `${PROGRAMS}/run.rb`])).toEqual(OUTCOME);
  });

  test("in TypeScript, with the package's own client and its types", async () => {
    const project = scratchFolder("typescript");
    const modules = `${project}/node_modules`;
    // Only these are copied, so that the client cannot lean on a source file or a development dependency.
    for (const part of ["package.json", "dist/client"]) {
      cpSync(`${ROOT}/${part}`, `${modules}/davit/${part}`, { recursive: true });
    }
    mkdirSync(`${modules}/@types`);
    for (const name of ["openapi-fetch", "@types/node"])
      symlinkSync(`${ROOT}/node_modules/${name}`, `${modules}/${name}`);
    copyFileSync(`${PROGRAMS}/run.ts`, `${project}/run.mts`);

    const options = ["--strict", "--noEmit", "--module", "nodenext", "--types", "node", "run.mts"];
    await run(`${ROOT}/node_modules/.bin/tsc`, options, { cwd: project });
    expect(await outcomeOf(process.execPath, [`${project}/run.mts`])).toEqual(OUTCOME);
  });
});
