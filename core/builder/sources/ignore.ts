import { posix } from "node:path";
import { invalid, tooLarge } from "#core/lib/errors";
import { type Glob, parseIgnoreGlob } from "#core/lib/glob";
import { Allowance, runSliced, type Steps } from "#core/lib/limits";
import { decodeText } from "../dockerfile/index.ts";

const MAX_PATTERNS = 50_000;
const MAX_PATTERN_LENGTH = 4096;
/** For all patterns together. */
const MAX_STEPS_FOR_ONE_PATH = 20_000_000;
const STEPS_BETWEEN_PAUSES = 50_000;
const CHARACTERS_BETWEEN_PAUSES = 2000;

/** The patterns of a .dockerignore file, tidied as the CLI tidies them. */
export function parseIgnoreFile(bytes: Uint8Array): Promise<string[]> {
  function* steps(): Steps<string[]> {
    const patterns: string[] = [];
    let characters = 0;
    for (const [line] of decodeText(bytes, ".dockerignore").matchAll(/[^\n]+/g)) {
      const { negated, path } = tidied(line);
      if (negated && !path) throw invalid('illegal exclusion pattern in .dockerignore: "!"');
      if (path && patterns.push((negated ? "!" : "") + path) > MAX_PATTERNS) {
        throw tooLarge(`.dockerignore has more than ${MAX_PATTERNS} patterns`);
      }
      characters += line.length;
      if (characters < CHARACTERS_BETWEEN_PAUSES) continue;
      characters = 0;
      yield;
    }
    return patterns;
  }
  return runSliced(steps());
}

/** The path is empty for a comment or a blank line. */
function tidied(line: string): { negated: boolean; path: string } {
  const [, negation, pattern = ""] = (!line.startsWith("#") && /^(!?)\s*(.*)$/s.exec(line.trim())) || [];
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw invalid(`an exclusion pattern is longer than ${MAX_PATTERN_LENGTH} characters`);
  }
  return { negated: negation === "!", path: pattern && posix.normalize(pattern).replace(/^\/(?=.)|(?<=.)\/$/g, "") };
}

/** Tests relative paths against such patterns. The last one that matches a path, or a folder above it, decides. */
export function ignoreMatcher(patterns: readonly string[]): (path: string) => Promise<boolean> {
  const rules: { negated: boolean; glob: Glob | undefined }[] = [];
  const ruleOf = (pattern: string) => {
    const { negated, path } = tidied(pattern);
    const glob = path ? parseIgnoreGlob(path) : undefined;
    if (path && !glob) throw invalid(`syntax error in an exclusion pattern: ${pattern}`);
    return { negated, glob };
  };
  function* test(path: string): Steps<boolean> {
    const allowance = new Allowance(MAX_STEPS_FOR_ONE_PATH, () =>
      invalid(`the exclusion patterns take more than ${MAX_STEPS_FOR_ONE_PATH} steps to match a path`),
    );
    const characters = [...path];
    let [ignored, steps] = [false, 0];
    for (const [index, pattern] of patterns.entries()) {
      if (!rules[index]) steps += (pattern.length * STEPS_BETWEEN_PAUSES) / CHARACTERS_BETWEEN_PAUSES;
      rules[index] ??= ruleOf(pattern);
      const { negated, glob } = rules[index];
      if (glob?.test(characters)) ignored = !negated;
      allowance.spend(glob?.steps ?? 0);
      steps += glob?.steps ?? 0;
      if (steps < STEPS_BETWEEN_PAUSES) continue;
      steps = 0;
      yield;
    }
    return ignored;
  }
  return (path) => runSliced(test(path));
}
