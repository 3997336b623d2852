import { type Expander, type Instruction, parseRunMount, type Stage } from "#core/builder/dockerfile";
import { asPattern, type FileSource, type NamedContext } from "../request.ts";
import { isRemoteSource } from "./copy.ts";
import { type DryRunDeps, dryRun } from "./dry-run.ts";
import { sourceNamed } from "./names.ts";
import { rooted } from "./selection.ts";

/** Tells each context all the paths that a build will read from it, so that it can be taken once and at the start. */
export async function announceContextPaths(target: Stage, deps: Omit<DryRunDeps, "visit">): Promise<void> {
  const { request } = deps;
  const sources = [request.context, ...request.namedContexts.values().flatMap((named) => filesOf(named))];
  if (!sources.some((source) => source.willRead)) return;
  const wanted = new Map(sources.map((source) => [source, new Set<string>()]));
  const want = (named: NamedContext | { stage: Stage }, path: string) => {
    for (const source of filesOf(named)) wanted.get(source)?.add(path);
  };
  try {
    await dryRun(target, {
      ...deps,
      baseOf(named, stage) {
        want(named, "/");
        return deps.baseOf(named, stage);
      },
      visit(stage, instruction, expander) {
        for (const [from, path] of readsOf(instruction, expander)) {
          want(from ? sourceNamed(from, stage, request) : { files: request.context }, rooted(path));
        }
      },
    });
  } catch {
    // The build fails at the same place, and says why. It needs only what comes before.
  }
  for (const [source, paths] of wanted) source.willRead?.([...paths]);
}

const filesOf = (named: NamedContext | { stage: Stage }): FileSource[] => ("files" in named ? [named.files] : []);

function readsOf(instruction: Instruction, expander: Expander): [from: string, pattern: string][] {
  const expand = (word: string) => expander.word(word);
  if (instruction.keyword === "RUN") {
    return instruction.mounts
      .map((text) => parseRunMount(text, expand))
      .filter(({ type, from }) => type === "bind" || (type === "cache" && from))
      .map(({ from, source }) => [from, asPattern(source)]);
  }
  if (instruction.keyword !== "COPY" && instruction.keyword !== "ADD") return [];
  const local = instruction.sources.map(expand).filter((source) => !isRemoteSource(source));
  return local.map((source) => [instruction.from ?? "", source]);
}
