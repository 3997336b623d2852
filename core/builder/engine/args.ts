import { type ArgInstruction, DockerfileError, Expander, type Stage } from "#core/builder/dockerfile";
import { messageOf } from "#core/lib/errors";
import { formatPlatform, HOST_PLATFORM, parsePlatform } from "#core/registry";
import type { BuildRequest } from "../request.ts";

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

/** The values of ARG instructions: the client's, else their default, else that of an ARG before the first FROM. */
export class BuildArgs {
  readonly globals = new Map<string, string>();
  readonly #request: BuildRequest;

  constructor(request: BuildRequest, target: Stage) {
    const { dockerfile, args, platform } = request;
    this.#request = request;
    const preset = (name: string, value = "") => this.globals.set(name, args.get(name) ?? value);
    preset("TARGETSTAGE", target.from.name || "default");
    const platforms = { BUILD: HOST_PLATFORM, TARGET: platform ? parsePlatform(platform) : HOST_PLATFORM };
    for (const [prefix, fields] of Object.entries(platforms)) {
      preset(`${prefix}PLATFORM`, formatPlatform(fields));
      preset(`${prefix}OS`, fields.os);
      preset(`${prefix}OSVERSION`);
      preset(`${prefix}ARCH`, fields.architecture);
      preset(`${prefix}VARIANT`, fields.variant);
    }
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

  /** Sets the variables that have a value, and gives the instruction's line for the history. */
  declare({ pairs }: ArgInstruction, variables: Map<string, string>, expander: Expander): string {
    const { args } = this.#request;
    const declared = pairs.map(([name, fallback]) => {
      const value = args.get(name) ?? (fallback === undefined ? this.globals.get(name) : expander.word(fallback));
      if (value === undefined) return name;
      if (args.has(name) || fallback === undefined) expander.allowance.spend(value.length);
      variables.set(name, value);
      return `${name}=${value}`;
    });
    return `ARG ${declared.join(" ")}`;
  }
}
