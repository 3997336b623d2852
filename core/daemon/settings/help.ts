import { type DocumentedFlag, documentedFlags, helpWithNotes, SUMMARY, USAGE_NOTES } from "./flag-reference.ts";

const TEXT_COLUMN = 42;
const TEXT_WIDTH = 76;

function entry(flag: DocumentedFlag): string {
  const usage = `  ${flag.short ? `-${flag.short},` : "   "} --${flag.name} ${flag.placeholder}`;
  const lines = helpWithNotes(flag).match(new RegExp(`\\S.{0,${TEXT_WIDTH}}(?= |$)|\\S+`, "g")) ?? [];
  return `${usage} `.padEnd(TEXT_COLUMN) + lines.join(`\n${" ".repeat(TEXT_COLUMN)}`);
}

export function helpText(): string {
  const groups = documentedFlags().flatMap(({ heading, flags }) => [
    heading ? `\n${heading}:` : "",
    ...flags.map(entry),
  ]);
  return ["Usage: davitd [FLAGS]", "", `${SUMMARY}.`, ...USAGE_NOTES, ...groups].join("\n");
}
