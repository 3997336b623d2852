import type { Owner } from "#core/lib/archive";
import { invalid, messageOf } from "#core/lib/errors";
import { readAccountFiles, resolveAccount } from "#core/oci";
import type { StepScope } from "./scope.ts";

const ROOT = { uid: 0, gid: 0 };

/** To the classic builder a name alone is also the name of the group, and to BuildKit it means the user's own group. */
export const withGroup = (text: string, isClassic: boolean): string =>
  isClassic && !/^\d*$|:/.test(text) ? `${text}:${text}` : text;

/**
 * Reads `user[:group]` with the accounts of a mounted image. A number alone names the group too, and `root` needs no
 * account. BuildKit takes any other name that the image lacks for root too, which deserves a warning.
 */
export async function ownerOf(text: string, rootfs: string, { request, progress }: StepScope): Promise<Owner> {
  const files = await readAccountFiles(rootfs);
  const lookUp = (account: string) => {
    try {
      return resolveAccount(account, [], files);
    } catch (error) {
      if (request.isClassic || !messageOf(error).startsWith("unable to find")) throw error;
      progress.warn(`${messageOf(error)}; using 0`);
      return ROOT;
    }
  };
  const [user = "", group] = text.split(":").map((name) => (name === "root" ? "0" : name));
  const { uid, gid } = lookUp(/^\d+$/.test(user) ? `${user}:${user}` : user);
  return { uid, gid: group ? lookUp(`0:${group}`).gid : gid };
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
      `invalid chmod parameter: '${text}'. it should be octal string and between 0 and 07777, or like u=rwX,go=rX`,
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
