import { invalid } from "#core/lib/errors";

const PART = /\\(.)|\[(\^?)((?:\\.|[^\]\\])+)\]|(\*+)|([^\\[])/gsy;
const literal = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Compiles a shell pattern in which `*` and `?` stop at a slash. Throws `invalid`. */
export function compileGlob(pattern: string): RegExp {
  const malformed = () => invalid(`invalid filter 'reference=${pattern}': syntax error in pattern`);
  let source = "";
  let read = 0;
  for (const [whole, escaped, negated, set, stars, plain = ""] of pattern.matchAll(PART)) {
    read += whole.length;
    if (stars) source += "[^/]*";
    else if (plain === "?") source += "[^/]";
    else if (set)
      source += `[${negated}${set.replace(/\\(.)|([^-])/gs, (_, quoted, bare) => literal(quoted ?? bare))}]`;
    else source += literal(escaped ?? plain);
  }
  if (read < pattern.length) throw malformed();
  try {
    return new RegExp(`^${source}$`);
  } catch {
    throw malformed();
  }
}
