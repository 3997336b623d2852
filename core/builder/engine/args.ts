import { type ArgInstruction, type Dockerfile, DockerfileError, Expander, type Stage } from "#core/builder/dockerfile";
import { messageOf } from "#core/lib/errors";
import { HOST_PLATFORM } from "#core/registry";
import type { BuildRequest } from "../request.ts";
import { parseEpoch } from "./epoch.ts";
import { formatBuildPlatform, targetPlatformOf } from "./platforms.ts";
import type { BuildPlatform } from "./state.ts";

/** RUN gets these without an ARG, and they stay out of the cache's keys and the history. */
export const isProxyArg = (name: string): boolean =>
  /^((HTTPS?|FTP|NO|ALL)_PROXY|(https?|ftp|no|all)_proxy)$/.test(name);

/** Programs differ in the case that they read, so one spelling stands for the other unless both are given. */
export function proxyVariables(args: ReadonlyMap<string, string>): Map<string, string> {
  const given = [...args].filter(([name]) => isProxyArg(name));
  const spelled = given.flatMap(([name, value]) =>
    [name.toUpperCase(), name.toLowerCase()].map((each) => [each, value] as const),
  );
  return new Map([...spelled, ...given]);
}

/** They steer attestations, and are no variables. */
const isScanArg = (name: string) => /^BUILDKIT_SBOM_SCAN_(CONTEXT|STAGE)$/.test(name);

/** The classic builder has no predefined arguments, and would refuse such a Dockerfile. */
function isWrittenForBuildKit({ stages }: Dockerfile): boolean {
  return stages.some(
    ({ from, instructions }) =>
      /\$\{?(BUILD|TARGET)(PLATFORM|OS|ARCH|VARIANT)\b/.test(`${from.platform} ${from.base}`) ||
      instructions.some((instruction) => instruction.keyword === "RUN" && instruction.mounts.length > 0),
  );
}

/** The values of ARG instructions: the client's, else their default, else that of an ARG before the first FROM. */
export class BuildArgs {
  readonly globals = new Map<string, string>();
  readonly isClassic: boolean;
  readonly #request: BuildRequest;

  constructor(request: BuildRequest, target: Stage) {
    const { dockerfile, args } = request;
    this.#request = request;
    this.isClassic = request.isClassic;
    const preset = (name: string, value = "") => this.globals.set(name, args.get(name) ?? value);
    preset("TARGETSTAGE", target.from.name || "default");
    const platforms: Record<string, BuildPlatform> = {
      BUILD: HOST_PLATFORM,
      TARGET: targetPlatformOf(request) ?? HOST_PLATFORM,
    };
    for (const [prefix, fields] of Object.entries(platforms)) {
      preset(`${prefix}PLATFORM`, formatBuildPlatform(fields));
      preset(`${prefix}OS`, fields.os);
      preset(`${prefix}OSVERSION`, fields.osVersion);
      preset(`${prefix}ARCH`, fields.architecture);
      preset(`${prefix}VARIANT`, fields.variant);
    }
    if (request.isClassic && !isWrittenForBuildKit(dockerfile)) this.globals.clear();
    // These are read without a pause, so they share the limit of one instruction.
    const expander = new Expander(this.globals, dockerfile.escape);
    for (const instruction of dockerfile.globalArgs) {
      try {
        this.declare(instruction, this.globals, expander);
      } catch (error) {
        throw new DockerfileError(messageOf(error), instruction.lines, error);
      }
    }
  }

  /** `SOURCE_DATE_EPOCH`, from the client or from an ARG before the first FROM. */
  get epoch(): Date | undefined {
    return parseEpoch(this.#request.args.get("SOURCE_DATE_EPOCH") ?? this.globals.get("SOURCE_DATE_EPOCH"));
  }

  /** Sets the variables that have a value, and gives the line for the history. The classic one shows only defaults. */
  declare(
    { pairs }: ArgInstruction,
    variables: Map<string, string>,
    expander: Expander,
    isFixed = (_name: string) => false,
  ): string {
    const { args } = this.#request;
    const declared = pairs.map(([name, fallback]) => {
      const needsDefault = fallback !== undefined && (this.isClassic || !args.has(name));
      const written = needsDefault ? expander.word(fallback) : undefined;
      const value = args.get(name) ?? written ?? this.globals.get(name);
      if (value !== undefined && value !== written) expander.allowance.spend(value.length);
      if (value !== undefined && !isFixed(name) && !isScanArg(name)) variables.set(name, value);
      const shown = this.isClassic ? written : value;
      return shown === undefined ? name : `${name}=${shown}`;
    });
    return `ARG ${declared.join(" ")}`;
  }
}
