import { join } from "node:path";
import type { CopyInstruction } from "#core/builder/dockerfile";
import { removeTree } from "#core/lib/archive";
import { ignoreCodes, invalid } from "#core/lib/errors";
import type { OciMount } from "#core/mounts";
import { isRemoteSource } from "./copy.ts";
import { bind } from "./run-mounts.ts";
import type { StepScope } from "./scope.ts";
import { expandWildcards, rooted } from "./selection.ts";
import { sourceOf } from "./stage-source.ts";

/** BuildKit copies nothing where the classic builder fails. */
export async function requireSourceFiles(instruction: CopyInstruction, scope: StepScope): Promise<void> {
  const sources = instruction.sources.map((word) => scope.expander.word(word));
  if (instruction.documents.length > 0 || sources.some((text) => !/[*?[]/.test(text) || isRemoteSource(text))) return;
  const { tree } = await (await scope.source(instruction.from ?? "")).open();
  for (const text of sources) if ((await expandWildcards(tree, rooted(text), instruction.parents)).length > 0) return;
  throw invalid(`${instruction.keyword} failed: no source files were specified`);
}

/** A RUN step of the classic builder has the image's volumes, as a container does. Their mount points stay in the layer. */
export const volumesOf = ({ request, state }: StepScope): string[] =>
  request.isClassic
    ? [...new Set(Object.keys(state.config.Volumes ?? {}).map(rooted))].filter((path) => path !== "/")
    : [];

/** Each starts as a copy of the image's folder, and is thrown away with the step. */
export async function mountVolumes(
  paths: readonly string[],
  scope: StepScope,
  step: AsyncDisposableStack,
): Promise<OciMount[]> {
  if (paths.length === 0) return [];
  const { state, cache, job } = scope;
  const { tree } = await sourceOf(state.files, cache, job).open();
  const copies = await job.folder();
  step.defer(() => removeTree(copies.path));
  const mounts: OciMount[] = [];
  for (const [index, path] of paths.entries()) {
    const name = `${index}`;
    const existing = await tree.stat(path, { follow: true }).catch(ignoreCodes("ENOTDIR"));
    if (existing && existing.type !== "folder")
      throw invalid(`cannot mount volume over existing file, file exists ${path}`);
    if (existing) await tree.copy(path, copies.tree, "/", { follow: true, as: name, signal: job.signal });
    else await copies.tree.makeFolder(name);
    mounts.push(bind(join(copies.path, name), path, false));
  }
  return mounts;
}
