import { posix } from "node:path";
import {
  type ArgInstruction,
  type CopyInstruction,
  configure,
  cutWord,
  type Expander,
  type Instruction,
  parseRunMount,
  type SettingInstruction,
  splitOnBlanks,
} from "#core/builder/dockerfile";
import { runSliced } from "#core/lib/limits";
import { closestName } from "../dockerfile/suggestion.ts";
import { isRemoteSource } from "../engine/copy.ts";
import type { ImageState } from "../engine/state.ts";
import type { BuildRequest } from "../request.ts";
import { looksSecret } from "./secret-names.ts";
import { keywordAsWritten } from "./style.ts";
import type { Warnings } from "./warnings.ts";

export interface InstructionCheckDeps {
  request: BuildRequest;
  warnings: Warnings;
  /** Whether the context's ignore file leaves this path out. */
  isIgnored(path: string): Promise<boolean>;
}

/** The rules that need a stage's variables and what came earlier in it. */
export class InstructionChecks {
  readonly #deps: InstructionCheckDeps;
  readonly #latest = new Map<string, Instruction>();
  #hasShell: boolean;
  #hasWorkdir: boolean;

  constructor(deps: InstructionCheckDeps, { config }: ImageState, below?: InstructionChecks) {
    this.#deps = deps;
    this.#hasShell = below ? below.#hasShell : Boolean(config.Shell?.length);
    this.#hasWorkdir = below ? below.#hasWorkdir : false;
  }

  /** Throws if the instruction's words are invalid. */
  async check(instruction: Instruction, expander: Expander, state: ImageState): Promise<void> {
    const { warnings } = this.#deps;
    const seen = new Set<string>();
    let unknown = 0;
    const observed = expander.observed((name) => {
      if (seen.has(name) || state.variables.has(name) || state.args.has(name)) return;
      seen.add(name);
      const position = ++unknown;
      warnings.add("UndefinedVar", instruction, () => {
        const meant = closestName(name, state.variables.keys(), position);
        return `Usage of undefined variable '$${name}'${meant ? ` (did you mean $${meant}?)` : ""}`;
      });
    });
    switch (instruction.keyword) {
      case "ARG":
        for (const [name, fallback] of instruction.pairs) {
          this.#checkForSecret(instruction, name);
          // The default may need an earlier name of this instruction, which is not set yet.
          if (fallback && !this.#deps.request.args.has(name) && !fallback.includes("?")) observed.word(fallback);
          seen.add(name);
        }
        return;
      case "RUN":
        // The command's variables are the shell's to expand.
        for (const mount of instruction.mounts) parseRunMount(mount, (word) => observed.word(word));
        return;
      case "COPY":
      case "ADD":
        return this.#checkCopy(instruction, observed);
      default: {
        // BuildKit reports no variable in EXPOSE, and a Dockerfile that passes there must pass here.
        const reader = instruction.keyword === "EXPOSE" ? expander : observed;
        await runSliced(configure({ config: {} }, instruction, reader));
        this.#checkSetting(
          instruction,
          expander.observed(() => {}),
        );
      }
    }
  }

  #checkSetting(instruction: SettingInstruction, expander: Expander): void {
    const { warnings } = this.#deps;
    const keyword = keywordAsWritten(instruction);
    switch (instruction.keyword) {
      case "ENV":
      case "LABEL": {
        const [first] = cutWord(cutWord(instruction.text)[1]);
        if (first === instruction.pairs[0]?.[0]) {
          const detail = `"${keyword} key=value" should be used instead of legacy "${keyword} key value" format`;
          warnings.add("LegacyKeyValueFormat", instruction, detail);
        }
        if (instruction.keyword === "LABEL") return;
        for (const [name] of instruction.pairs) this.#checkForSecret(instruction, expander.word(name));
        return;
      }
      case "CMD":
      case "ENTRYPOINT":
        this.#checkOnlyOne(instruction);
        if (typeof instruction.command === "string" && !this.#hasShell) {
          const detail = `JSON arguments recommended for ${keyword} to prevent unintended behavior related to OS signals`;
          warnings.add("JSONArgsRecommended", instruction, detail);
        }
        return;
      case "HEALTHCHECK":
        this.#checkOnlyOne(instruction);
        return;
      case "SHELL":
        this.#hasShell = true;
        return;
      case "WORKDIR": {
        const path = expander.word(instruction.value);
        if (!this.#hasWorkdir && !path.startsWith("/")) {
          const detail = `Relative workdir ${JSON.stringify(path)} can have unexpected results if the base image changes`;
          warnings.add("WorkdirRelativePath", instruction, detail);
        }
        this.#hasWorkdir = true;
        return;
      }
      case "EXPOSE":
        for (const port of instruction.words.flatMap((word) => splitOnBlanks(expander.word(word)))) {
          if (/[A-Z]/.test(port.slice(port.lastIndexOf(":") + 1))) {
            const detail = `Defined protocol '${port}' in EXPOSE instruction should be lowercase`;
            warnings.add("ExposeProtoCasing", instruction, detail);
          }
          if (port.includes(":")) {
            const detail = `EXPOSE instruction should not define an IP address or host-port mapping, found '${port}'`;
            warnings.add("ExposeInvalidFormat", instruction, detail);
          }
        }
    }
  }

  /** The warning is for the earlier one, which has no effect. */
  #checkOnlyOne(instruction: Instruction): void {
    const earlier = this.#latest.get(instruction.keyword);
    this.#latest.set(instruction.keyword, instruction);
    if (!earlier) return;
    const detail = `Multiple ${keywordAsWritten(instruction)} instructions should not be used in the same stage because only the last one will be used`;
    const comments = [...instruction.comments, ...earlier.comments];
    this.#deps.warnings.add("MultipleInstructionsDisallowed", { lines: earlier.lines, comments }, detail);
  }

  #checkForSecret(instruction: ArgInstruction | SettingInstruction, name: string): void {
    if (!looksSecret(name)) return;
    const detail = `Do not use ARG or ENV instructions for sensitive data (${instruction.keyword} ${JSON.stringify(name)})`;
    this.#deps.warnings.add("SecretsUsedInArgOrEnv", instruction, detail);
  }

  async #checkCopy(instruction: CopyInstruction, expander: Expander): Promise<void> {
    const { chown, chmod, checksum, destination, documents, from, keyword } = instruction;
    for (const word of [chown, chmod, checksum]) expander.word(word ?? "");
    const sources = instruction.sources.map((source) => expander.word(source));
    expander.word(destination);
    for (const { content, expands } of documents) if (expands) expander.document(content);
    for (const source of from ? [] : sources.filter((each) => !isRemoteSource(each))) {
      const path = posix.normalize(source).replace(/(?<=.)\/$/, "");
      if (!(await this.#deps.isIgnored(path))) continue;
      const detail = `Attempting to ${keyword === "ADD" ? "Add" : "Copy"} file ${JSON.stringify(path)} that is excluded by .dockerignore`;
      this.#deps.warnings.add("CopyIgnoredFile", instruction, detail);
    }
  }
}
