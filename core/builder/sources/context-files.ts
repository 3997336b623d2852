import { posix } from "node:path";
import { MAX_DOCKERFILE_BYTES } from "#core/builder/dockerfile";
import type { Tree } from "#core/lib/archive";
import { ignoreCodes, tooLarge } from "#core/lib/errors";

/** A Dockerfile or an ignore file. Undefined if it is not there. */
export async function readSmallFile(tree: Tree, path: string): Promise<Buffer | undefined> {
  await using file = await tree.openFile(path).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  if (file && (await file.stat()).size > MAX_DOCKERFILE_BYTES) {
    throw tooLarge(`${path} is larger than the limit of ${MAX_DOCKERFILE_BYTES} bytes`);
  }
  return await file?.readAll();
}

/** The default name is also tried in lower case. */
export function dockerfileNames(name: string): string[] {
  return posix.basename(name) === "Dockerfile" ? [name, name.replace(/Dockerfile$/, "dockerfile")] : [name];
}

export async function readDockerfile(tree: Tree, name: string): Promise<{ name: string; bytes: Buffer } | undefined> {
  for (const candidate of dockerfileNames(name)) {
    const bytes = await readSmallFile(tree, candidate);
    if (bytes) return { name: candidate, bytes };
  }
  return undefined;
}
