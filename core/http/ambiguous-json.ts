import { invalid, messageOf } from "#core/lib/errors";
import { parseJson } from "#core/lib/json";
import type { Steps } from "#core/lib/limits";

const TOKENS_PER_STEP = 1000;

/** A brace, or a string with what follows it if it is a key: the colon, and a quote if the value is a string. */
const TOKEN = /[{}]|("[^"\\]*(?:\\.[^"\\]*)*")(?=(\s*:\s*"?)?)/g;

/** The spellings of one key, and whether each of their values was a string. */
type Keys = Map<string, { spellings: Set<string>; allStrings: boolean }>;

/**
 * Refuses JSON that a policy's parser and ours could read differently: with a key that is repeated, or repeated in
 * another case. Maps of strings, such as labels, may hold both `proxy` and `PROXY`; parsers agree on those.
 */
export function* refuseAmbiguousKeys(text: string): Steps<void> {
  if (text.trim() === "") return;
  try {
    yield* parseJson(text);
  } catch (error) {
    throw invalid(`invalid JSON: ${messageOf(error)}`);
  }
  let tokens = 0;
  const open: Keys[] = [];
  for (const [token, quoted, colon] of text.matchAll(TOKEN)) {
    if (++tokens % TOKENS_PER_STEP === 0) yield;
    if (token === "{") open.push(new Map());
    else if (token === "}") open.pop();
    else if (quoted && colon) note(open.at(-1) as Keys, JSON.parse(quoted), colon.endsWith('"'));
  }
}

function note(keys: Keys, key: string, isString: boolean): void {
  // Go also takes a long s for an s, and the sign for kelvin for a k.
  const folded = key.toUpperCase().toLowerCase();
  const seen = keys.get(folded);
  if (!seen) return void keys.set(folded, { spellings: new Set([key]), allStrings: isString });
  const isAscii = (spelling: string) => Buffer.byteLength(spelling) === spelling.length;
  const [first = ""] = seen.spellings;
  if (seen.spellings.has(key) || !seen.allStrings || !isString || isAscii(key) !== isAscii(first)) {
    throw invalid(`the key ${JSON.stringify(key)} is repeated, so the request cannot be authorized`);
  }
  seen.spellings.add(key);
}
