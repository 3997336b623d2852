import type { FromInstruction, Instruction } from "#core/builder/dockerfile";

/** The rest of the first comment that begins with a stage's or an argument's name. */
export function descriptionsOf({ comments }: FromInstruction | Instruction): (name: string) => string | undefined {
  const byName = new Map<string, string>();
  for (const comment of comments) {
    const end = comment.indexOf(" ");
    if (end > 0 && !byName.has(comment.slice(0, end))) byName.set(comment.slice(0, end), comment.slice(end + 1));
  }
  return (name) => byName.get(name);
}
