import { createHash } from "node:crypto";
import { posix } from "node:path";
import { type FileEntry, nameFromBytes, type Tree, withAncestors } from "#core/lib/archive";
import { lazy } from "#core/lib/concurrency";
import { ignoreCodes, invalid, notFound } from "#core/lib/errors";
import { readdir } from "#core/lib/fs";
import { type Glob, parsePathGlob } from "#core/lib/glob";
import { pauses } from "#core/lib/limits";
import { summaryOf } from "../cache/context-index.ts";
import { digestOf } from "../cache/keys.ts";
import type { BuildFolder } from "../job.ts";
import type { FileSource } from "../request.ts";
import { ignoreMatcher } from "../sources/ignore.ts";
import type { StepScope } from "./scope.ts";
import type { LayerStack } from "./state.ts";

const MAX_MATCHES = 200_000;
const SUMMARIES_PER_BATCH = 500;

/** A file or folder that an instruction names. */
export interface PathMatch {
  /** Absolute within its source. */
  path: string;
  /** The pattern that found it. */
  pattern: string;
  /** Of what the path leads to. */
  entry: FileEntry;
  /** Paths below it that `--exclude` leaves. Absent for all. */
  only?: string[];
}

/** The files that an instruction reads. In a step's inputs it stands for its digest. */
export class Selection {
  /** Of the files' names, modes and contents. Times do not count. */
  digest = "";
  readonly stack: LayerStack | undefined;
  /** A digest of what was asked for. */
  readonly request: string;
  readonly open: () => Promise<{ folder: BuildFolder; matches: PathMatch[] }>;
  /** A digest that an imported cache has told may not hold for a stage that had to run again. This reads the files. */
  readonly confirm: () => Promise<void>;

  constructor(source: FileSource, wanted: SelectionRequest, scope: StepScope) {
    this.stack = source.stack;
    this.request = digestOf(wanted);
    this.open = lazy(() => findMatches(source, wanted, scope));
    this.confirm = lazy(async () => {
      const { job, cache } = scope;
      const identity = source.identity ?? (await source.open()).identity;
      const key = identity && digestOf("selection", identity, wanted);
      const known = key && cache.metadata.get(job, key);
      this.digest = known || (await digestOfMatches(await this.open(), source, scope));
      if (key && !known) cache.metadata.set(job, key, this.digest);
    });
  }

  toJSON(): string {
    return this.digest;
  }
}

export function selectionsIn(inputs: unknown): Selection[] {
  if (inputs instanceof Selection) return [inputs];
  return Array.isArray(inputs) ? inputs.flatMap(selectionsIn) : [];
}

export interface SelectionRequest {
  patterns: readonly string[];
  excludes?: readonly string[];
  /** Takes `*`, `?` and `[` as they are. */
  literal?: boolean;
  /** Lets `**` stand for any number of folders. */
  deep?: boolean;
}

/** A path of a Dockerfile as an absolute one. `..` cannot lead above the root. */
export const rooted = (path: string): string => posix.resolve("/", path);

/** Finds the files that an instruction reads, and their digest for the cache. */
export async function select(source: FileSource, wanted: SelectionRequest, scope: StepScope): Promise<Selection> {
  const selection = new Selection(source, wanted, scope);
  const told = source.stack?.deferred?.selections.get(selection.request);
  if (told) selection.digest = told;
  else await selection.confirm();
  return selection;
}

async function findMatches(source: FileSource, wanted: SelectionRequest, { job }: StepScope) {
  const folder = await source.open();
  const matches: PathMatch[] = [];
  for (const pattern of wanted.patterns) {
    job.signal.throwIfAborted();
    for (const match of await matchesOf(folder.tree, pattern, wanted)) {
      if (matches.push(match) > MAX_MATCHES) throw invalid(`the sources match more than ${MAX_MATCHES} paths`);
    }
  }
  return { folder, matches };
}

async function digestOfMatches(
  { folder, matches }: { folder: BuildFolder; matches: PathMatch[] },
  source: FileSource,
  { job }: StepScope,
): Promise<string> {
  const hash = createHash("sha256");
  for (const match of matches) {
    hash.update(JSON.stringify(match.path));
    for await (const batch of summariesOf(folder, match, source)) {
      job.signal.throwIfAborted();
      hash.update(batch.map(([path, summary]) => `[${JSON.stringify(path)},${summary.slice(1)}`).join(""));
    }
  }
  return hash.digest("hex");
}

/** Of a match and all that it takes below it, in batches. */
async function* summariesOf(
  { tree, index }: BuildFolder,
  { path, only }: PathMatch,
  source: FileSource,
): AsyncGenerator<[path: string, summary: string][]> {
  if (!index) {
    for await (const entry of tree.walk(path, { follow: true, only, digests: true })) {
      yield [[entry.path, summaryOf(entry, source)]];
    }
    return;
  }
  const pause = pauses();
  const taken = only && withAncestors(only).add("");
  const summaries = index.summariesFrom(await tree.resolve(path));
  for (let isLast = false; !isLast; await pause()) {
    const batch = [];
    for (let next = summaries.next(); !next.done; next = summaries.next()) {
      if (batch.push(next.value) === SUMMARIES_PER_BATCH) break;
    }
    isLast = batch.length < SUMMARIES_PER_BATCH;
    yield taken ? batch.filter(([below]) => taken.has(below)) : batch;
  }
}

async function matchesOf(
  tree: Tree,
  pattern: string,
  { excludes = [], literal, deep }: SelectionRequest,
): Promise<PathMatch[]> {
  const isWild = !literal && /[*?[]/.test(pattern.replace(/\\./g, ""));
  const paths = isWild ? await expandWildcards(tree, rooted(pattern), deep) : [rooted(pattern)];
  const isExcluded = excludes.length > 0 ? ignoreMatcher(excludes) : undefined;
  const matches: PathMatch[] = [];
  const pause = pauses();
  for (const path of paths) {
    const entry = await tree.stat(path, { follow: true }).catch(ignoreCodes("ENOTDIR"));
    if (!entry) throw notFound(`failed to compute cache key: ${JSON.stringify(path)}: not found`);
    if (entry.type !== "folder") {
      if (!(await isExcluded?.(posix.basename(path)))) matches.push({ path, pattern, entry });
      continue;
    }
    const only: string[] = [];
    for await (const below of isExcluded ? tree.walk(path, { follow: true }) : []) {
      await pause();
      if (below.path && !(await isExcluded?.(below.path))) only.push(below.path);
    }
    matches.push({ path, pattern, entry, only: isExcluded && only });
  }
  return matches;
}

export async function expandWildcards(tree: Tree, pattern: string, deep = false): Promise<string[]> {
  const pause = pauses();
  let paths = ["/"];
  for (const part of pattern.split("/").filter(Boolean)) {
    const found = new Set<string>();
    const wildcard = parseWildcard(part);
    for (const folder of paths) {
      if (deep && part === "**") {
        // One that is found already lies below another, and so does all that is in it.
        if (!found.has(folder)) for (const below of await foldersBelow(tree, folder)) found.add(below);
        continue;
      }
      for (const name of await namesIn(tree, folder)) {
        await pause();
        if (wildcard.test(name)) found.add(posix.join(folder, name));
      }
      // Links to folders above can multiply the matches with each part.
      if (found.size > MAX_MATCHES) throw invalid(`${pattern} matches more than ${MAX_MATCHES} paths`);
    }
    paths = [...found];
  }
  return paths;
}

export async function namesIn(tree: Tree, folder: string): Promise<string[]> {
  await using pinned = await tree.pin(folder).catch(ignoreCodes("ENOENT", "ENOTDIR"));
  const names = pinned && (await readdir(pinned.path, "buffer").catch(ignoreCodes("ENOTDIR")));
  return (names ?? []).sort(Buffer.compare).map(nameFromBytes);
}

async function foldersBelow(tree: Tree, start: string): Promise<string[]> {
  const folders: string[] = [];
  for await (const { path, type } of tree.walk(start, { follow: true })) {
    if (type === "folder") folders.push(posix.join(start, path));
  }
  return folders;
}

/** One part of a path, with Go's wildcards. Unlike a shell's, they match a leading dot. */
export function parseWildcard(part: string): Glob {
  const glob = parsePathGlob(part, { lenient: true });
  if (!glob) throw invalid(`syntax error in pattern: ${part}`);
  return glob;
}
