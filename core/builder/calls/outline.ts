import { posix } from "node:path";
import {
  type ArgInstruction,
  Expander,
  type LineRange,
  parseRunMount,
  type RunInstruction,
  type Stage,
} from "#core/builder/dockerfile";
import { tooLarge } from "#core/lib/errors";
import { BuildArgs } from "../engine/args.ts";
import { targetOf } from "../engine/names.ts";
import type { StageRunner } from "../engine/stages.ts";
import type { BuildRequest } from "../request.ts";
import { descriptionsOf } from "./descriptions.ts";
import { locationOf } from "./locations.ts";

const MAX_PARAMETERS = 5000;

interface Parameter {
  name: string;
  lines: LineRange;
  description?: string;
  value?: string;
  required?: true;
}

/** The build arguments, secrets and SSH agents that a build of the target can be given. */
export async function outlineOf(request: BuildRequest, plan: Pick<StageRunner, "dryRun">) {
  const target = targetOf(request);
  const { globals } = new BuildArgs(request, target);
  const globalArgs = new GlobalArgs(request, globals);
  const below = new Map<Stage, Stage>();
  const declared = new Map<Stage, Parameter[]>();
  const mounts = { secret: [] as Parameter[], ssh: [] as Parameter[] };

  await plan.dryRun({
    enter(stage, base) {
      declared.set(stage, []);
      if ("stage" in base) below.set(stage, base.stage);
      for (const word of [stage.from.base, stage.from.platform ?? ""]) globalArgs.namesIn(word).forEach(globalArgs.use);
    },
    visit(_, instruction, expander) {
      if (instruction.keyword !== "RUN") return;
      for (const [type, parameter] of credentialsOf(instruction, expander)) mounts[type].push(parameter);
    },
    applied(stage, instruction, { variables }) {
      if (instruction.keyword !== "ARG") return;
      const describe = descriptionsOf(instruction);
      for (const [name, fallback] of instruction.pairs) {
        const hasValue = fallback !== undefined || request.args.has(name);
        const value = hasValue ? variables.get(name) : undefined;
        if (!hasValue && globals.has(name)) globalArgs.use(name);
        else declared.get(stage)?.push({ name, description: describe(name), value, lines: instruction.lines });
      }
    },
  });

  // Of several declarations of a name, the one that is nearest to the target's end is shown.
  const nearestFirst = new Set([target]);
  for (const stage of nearestFirst) nearestFirst.add(below.get(stage) ?? stage);
  for (const stage of request.dockerfile.stages.toReversed()) nearestFirst.add(stage);
  const inStages = [...nearestFirst].flatMap((stage) => declared.get(stage)?.toReversed() ?? []);
  return {
    name: target.from.name || undefined,
    description: descriptionsOf(target.from)(target.from.name),
    args: listed(firstOfEachName([...inStages, ...globalArgs.used()]).reverse()),
    secrets: listed(firstOfEachName(mounts.secret.sort(byLine))),
    ssh: listed(firstOfEachName(mounts.ssh.sort(byLine))),
  };
}

const byLine = (one: Parameter, other: Parameter) => one.lines.first - other.lines.first;

function firstOfEachName(parameters: Parameter[]): Parameter[] {
  return Array.from(Map.groupBy(parameters, ({ name }) => name).values()).flatMap((same) => same.slice(0, 1));
}

function listed(parameters: Parameter[]) {
  if (parameters.length === 0) return undefined;
  if (parameters.length > MAX_PARAMETERS) throw tooLarge(`an outline has at most ${MAX_PARAMETERS} entries of a kind`);
  return parameters
    .toSorted(byLine)
    .map(({ lines, ...fields }) => ({ ...fields, value: fields.value || undefined, location: locationOf(lines) }));
}

function* credentialsOf(
  { mounts, lines }: RunInstruction,
  expander: Expander,
): Generator<["secret" | "ssh", Parameter]> {
  for (const text of mounts) {
    const { type, id, source, target, required } = parseRunMount(text, (word) => expander.word(word));
    if (type !== "secret" && type !== "ssh") continue;
    const name = type === "ssh" ? id || "default" : source || id || posix.basename(target);
    yield [type, { name, required: required || undefined, lines }];
  }
}

/** The ARGs before the first FROM. One counts when a stage uses it, or the default of another that counts. */
class GlobalArgs {
  readonly #request: BuildRequest;
  readonly #values: ReadonlyMap<string, string>;
  readonly #used = new Set<string>();

  constructor(request: BuildRequest, values: ReadonlyMap<string, string>) {
    this.#request = request;
    this.#values = values;
  }

  readonly use = (name: string): void => void this.#used.add(name);

  namesIn(word: string): string[] {
    const names: string[] = [];
    new Expander(this.#values, this.#request.dockerfile.escape).observed((name) => names.push(name)).word(word);
    return names;
  }

  /** The last declaration comes first. A default can use only what is declared above it, so one pass finds all. */
  used(): Parameter[] {
    return this.#request.dockerfile.globalArgs.toReversed().flatMap((instruction) => this.#usedIn(instruction));
  }

  #usedIn(instruction: ArgInstruction): Parameter[] {
    const describe = descriptionsOf(instruction);
    return instruction.pairs.toReversed().flatMap(([name, fallback]) => {
      if (!this.#used.has(name)) return [];
      if (fallback && !this.#request.args.has(name)) this.namesIn(fallback).forEach(this.use);
      return [{ name, description: describe(name), value: this.#values.get(name), lines: instruction.lines }];
    });
  }
}
