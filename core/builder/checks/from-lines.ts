import { atInstruction, Expander, type FromInstruction } from "#core/builder/dockerfile";
import { ownTurn } from "#core/lib/limits";
import { formatPlatform, HOST_PLATFORM, type Platform, parseReference } from "#core/registry";
import { closestName } from "../dockerfile/suggestion.ts";
import { BuildArgs } from "../engine/args.ts";
import { targetOf } from "../engine/names.ts";
import { basePlatformOf, parseBuildPlatform } from "../engine/platforms.ts";
import type { BuildRequest } from "../request.ts";
import type { Warnings } from "./warnings.ts";

/** The rules for the variables in FROM. They hold for every stage, and need no base image. */
export class FromLineChecks {
  readonly #request: BuildRequest;
  readonly #warnings: Warnings;
  readonly #args: BuildArgs;
  readonly #declared: ReadonlySet<string>;

  constructor(request: BuildRequest, warnings: Warnings) {
    this.#request = request;
    this.#warnings = warnings;
    this.#args = new BuildArgs(request, targetOf(request));
    const written = request.dockerfile.globalArgs.flatMap(({ pairs }) => pairs.map(([name]) => name));
    this.#declared = new Set([...written, ...this.#args.globals.keys()]);
  }

  async run(signal: AbortSignal): Promise<void> {
    const request = this.#request;
    const defaults = unlessInvalid(() => new BuildArgs({ ...request, args: new Map() }, targetOf(request)).globals);
    for (const { from } of request.dockerfile.stages) {
      await ownTurn();
      signal.throwIfAborted();
      const name = defaults && unlessInvalid(() => new Expander(defaults, request.dockerfile.escape).word(from.base));
      if (name !== undefined && !unlessInvalid(() => parseReference(name))) {
        const detail = `Default value for ARG ${from.base} results in empty or invalid base image name`;
        this.#warnings.add("InvalidDefaultArgInFrom", from, detail);
      }
      await atInstruction(from, async () => {
        this.#expand(from, from.base);
        if (from.platform) this.#checkPlatformFlag(from, from.platform);
      });
    }
  }

  checkBaseImage(from: FromInstruction, image: string, actual: Platform): void {
    const expected = basePlatformOf(from, this.#request, this.#args) ?? HOST_PLATFORM;
    if (actual.os === expected.os && actual.architecture === expected.architecture) return;
    const [has, needs] = [actual, expected].map(formatPlatform);
    const detail = `Base image ${image} was pulled with platform "${has}", expected "${needs}" for current build`;
    this.#warnings.add("InvalidBaseImagePlatform", from, detail);
  }

  #checkPlatformFlag(from: FromInstruction, flag: string): void {
    const { value, names } = this.#expand(from, flag);
    if (names.size === 1 && names.has("TARGETPLATFORM") && value === this.#args.globals.get("TARGETPLATFORM")) {
      const detail = `Setting platform to predefined ${flag} in FROM is redundant as this is the default behavior`;
      this.#warnings.add("RedundantTargetPlatform", from, detail);
    }
    const fixed = names.size === 0 && unlessInvalid(() => parseBuildPlatform(value));
    // A stage such as `build-arm64` is meant for one platform.
    if (fixed && !from.name.includes(fixed.os) && !from.name.includes(fixed.architecture)) {
      const detail = `FROM --platform flag should not use constant value ${JSON.stringify(value)}`;
      this.#warnings.add("FromPlatformFlagConstDisallowed", from, detail);
    }
  }

  #expand(from: FromInstruction, word: string): { value: string; names: Set<string> } {
    const names = new Set<string>();
    const expander = new Expander(this.#args.globals, this.#request.dockerfile.escape);
    const value = expander.observed((name) => names.add(name)).word(word);
    for (const [index, name] of [...names.difference(this.#declared)].entries()) {
      this.#warnings.add("UndefinedArgInFrom", from, () => {
        const meant = closestName(name, this.#declared.values(), index + 1);
        return `FROM argument '${name}' is not declared${meant ? ` (did you mean ${meant}?)` : ""}`;
      });
    }
    return { value, names };
  }
}

/** Where the input matters to the build, the build says what is wrong with it. */
function unlessInvalid<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
