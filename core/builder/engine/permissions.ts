import type { Owner } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { readAccountFiles, resolveAccount } from "#core/oci";

/** Reads `user[:group]` with the accounts of a mounted image. A number alone names the group too. */
export async function ownerOf(text: string, rootfs: string): Promise<Owner> {
  const spelled = /^\d+$/.test(text) ? `${text}:${text}` : text;
  const { uid, gid } = resolveAccount(spelled, [], await readAccountFiles(rootfs));
  return { uid, gid };
}

export type ModeChange = (mode: number, isFolder: boolean) => number;

/** It is applied to every file. */
const MAX_CHMOD_LENGTH = 256;
const CLASSES: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };
const SHIFTS: Record<string, number> = { u: 6, g: 3, o: 0 };

/** Reads `--chmod`: an octal mode, or clauses such as `u=rwX,go-w`. */
export function parseChmod(text: string): number | ModeChange {
  if (/^0*[0-7]{1,4}$/.test(text)) return Number.parseInt(text, 8);
  const clauses = text.split(",");
  if (
    text.length > MAX_CHMOD_LENGTH ||
    !clauses.every((clause) => /^[ugoa]*(?:[-+=](?:[ugo]|[rwxXst]*))+$/.test(clause))
  ) {
    throw invalid(
      `invalid chmod parameter: '${text}'. it should be octal and between 0 and 07777, or like u=rwX,go=rX`,
    );
  }
  return (original, isFolder) => {
    let mode = original;
    for (const clause of clauses) {
      const who = [...(/^[ugoa]+/.exec(clause)?.[0] ?? "a")].reduce((bits, name) => bits | (CLASSES[name] ?? 0), 0);
      for (const [, operator, letters = ""] of clause.matchAll(/([-+=])([ugo]|[rwxXst]*)/g)) {
        const bits = who & [...letters].reduce((all, letter) => all | bitsOf(letter, mode, isFolder), 0);
        mode = operator === "-" ? mode & ~bits : operator === "+" ? mode | bits : (mode & ~who) | bits;
      }
    }
    return mode;
  };
}

function bitsOf(letter: string, mode: number, isFolder: boolean): number {
  if (letter === "X") return isFolder || mode & 0o111 ? 0o111 : 0;
  return RIGHTS[letter] ?? ((mode >> (SHIFTS[letter] ?? 0)) & 7) * 0o111;
}
