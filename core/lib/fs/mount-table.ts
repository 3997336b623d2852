import { openSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { posix } from "node:path";
import { libcCall } from "#core/lib/syscalls/libc";

const MOUNTINFO = "/proc/self/mountinfo";
const POLLPRI = 2;
const poll = libcCall<[Int32Array, number, number]>("int poll(void *, unsigned long, int)");

/** Says which file system a path without symlinks is on, and asks nothing of that file system. */
export type MountTable = (path: string) => string;

let watched: number | undefined;
let current: Promise<MountTable> | undefined;

/** The kernel's table as it is now. It is read again only after it has changed. */
export function mountTable(): Promise<MountTable> {
  watched ??= openSync(MOUNTINFO, "r");
  if (poll(Int32Array.of(watched, POLLPRI), 1, 0) > 0) current = undefined;
  current ??= readFile(MOUNTINFO, "utf8").then(parse, (error: unknown) => {
    current = undefined;
    throw error;
  });
  return current;
}

/** The kernel writes a blank, a newline or a backslash in a mount's path as an octal escape. */
export const unescapeMountPath = (text: string): string =>
  text.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));

function parse(text: string): MountTable {
  const devices = new Map<string, string>();
  for (const [, device = "", target = ""] of text.matchAll(/^\d+ \d+ (\S+) \S+ (\S+)/gm)) {
    devices.set(unescapeMountPath(target), device);
  }
  return (path) => {
    let mountPoint = path;
    while (!devices.has(mountPoint) && mountPoint !== "/") mountPoint = posix.dirname(mountPoint);
    return devices.get(mountPoint) ?? "root";
  };
}
