import { isUtf8 } from "node:buffer";

const ESCAPE = 0xdc00;

/** Decodes a file name so that `nameToBytes` restores it, whether or not it is UTF-8. */
export function nameFromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let name = "";
  for (let at = 0; at < bytes.length; ) {
    const start = at;
    const length = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(start, start + count)));
    name += length ? bytes.toString("utf8", at, at + length) : String.fromCharCode(ESCAPE + bytes.readUInt8(at));
    at += length ?? 1;
  }
  return name;
}

export function nameToBytes(name: string): Buffer {
  if (name.isWellFormed()) return Buffer.from(name);
  const bytesOf = (character: string) =>
    /^[\udc80-\udcff]$/.test(character) ? Buffer.of(character.charCodeAt(0) - ESCAPE) : Buffer.from(character);
  return Buffer.concat([...name].map(bytesOf));
}

/** A name as system calls take it. */
export const nativePath = (name: string): string | Buffer => (name.isWellFormed() ? name : nameToBytes(name));

/** Joins without tidying, since a `..` after a symlink is not the same as leaving both out. */
export const joinPath = (folder: string, name: string): string =>
  folder === "" || name === "" || folder.endsWith("/") ? folder + name : `${folder}/${name}`;

export function splitLast(path: string): [folder: string, name: string] {
  const slash = path.lastIndexOf("/");
  return [path.slice(0, Math.max(slash, 0)), path.slice(slash + 1)];
}

/** Relative paths, and the folders that they lie in. */
export function withAncestors(paths: readonly string[]): Set<string> {
  const all = new Set<string>();
  for (let path of paths) for (; path !== "" && !all.has(path); [path] = splitLast(path)) all.add(path);
  return all;
}
