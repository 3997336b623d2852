import { posix } from "node:path";
import dockerignore from "@balena/dockerignore";
import { decodeText } from "#core/builder/dockerfile";
import { invalid, messageOf } from "#core/lib/errors";

// Its types declare a default export, but the module is the function itself.
const createMatcher = dockerignore as unknown as typeof dockerignore.default;

/** The patterns of a .dockerignore file, tidied as the CLI tidies them. */
export function parseIgnoreFile(bytes: Uint8Array): string[] {
  const lines = decodeText(bytes, ".dockerignore").split("\n");
  return lines.flatMap((line) => {
    const [, negation, pattern] = /^(!?)\s*(.*)$/s.exec(line.trim()) ?? [];
    if (!pattern || line.startsWith("#")) return [];
    return negation + posix.normalize(pattern).replace(/^\/(?=.)|(?<=.)\/$/g, "");
  });
}

/** Tests relative paths against such patterns. */
export function ignoreMatcher(patterns: readonly string[]): (path: string) => boolean {
  const matcher = createMatcher({ ignorecase: false }).add([...patterns]);
  return (path) => {
    try {
      return matcher.ignores(path);
    } catch (error) {
      throw invalid(`syntax error in an exclusion pattern: ${messageOf(error)}`);
    }
  };
}
