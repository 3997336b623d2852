import { cutAssignment, readBoolean, splitOnBlanks } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { isExperimental, type Rule } from "./rules.ts";

const MAX_LENGTH = 4096;

/** The lists hold names of rules, or `all`. An unknown name may be a rule of a later BuildKit, so it is allowed. */
export interface CheckSettings {
  skip: string[];
  experimental: string[];
  /** Whether a warning fails the build. */
  error: boolean;
}

/** Reads `skip=a,b;experimental=all;error=true`. A remark may follow after a blank. */
export function parseCheckSettings(text: string): CheckSettings {
  if (text.length > MAX_LENGTH) throw invalid(`check options have at most ${MAX_LENGTH} characters`);
  const settings: CheckSettings = { skip: [], experimental: [], error: false };
  const [options = ""] = splitOnBlanks(
    splitOnBlanks(text)
      .join(" ")
      .replace(/ ?([=,;]) ?/g, "$1"),
  );
  for (const [name, value] of options.split(";").filter(Boolean).map(cutAssignment)) {
    if (value !== undefined && name === "error") settings.error = readBoolean("the check option error", value);
    else if (value !== undefined && (name === "skip" || name === "experimental")) settings[name] = value.split(",");
    else throw invalid(`invalid check option "${name}"`);
  }
  return settings;
}

/** What a `# check=…` comment adds for the instruction below it. */
export function settingsInComments(comments: readonly string[]): CheckSettings[] {
  const comment = comments.find((each) => /^check[ \t]*=/i.test(each));
  try {
    return comment ? [parseCheckSettings(cutAssignment(comment)[1] ?? "")] : [];
  } catch {
    // Away from the top of the file it is no directive, and may be prose.
    return [];
  }
}

export function isEnabled(rule: Rule, settings: readonly CheckSettings[]): boolean {
  const isIn = (list: "skip" | "experimental") =>
    settings.some((each) => each[list].includes(rule) || each[list].includes("all"));
  return isExperimental(rule) ? isIn("experimental") : !isIn("skip");
}
