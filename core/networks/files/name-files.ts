import { constants } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, open, readFile, writeFile } from "#core/lib/fs";
import type { NameFiles } from "../contract.ts";
import { replaceLines, STANDARD_HOSTS } from "./hosts.ts";

/** What Davit has put in the files, as opposed to what the container has. */
export interface NameContents {
  hostLines: readonly string[];
  resolvConf: string;
}

/** A container can make its files as large as it likes. Larger ones are left as they are. */
const MAX_EDITED_BYTES = 16 << 20;

export const nameFilesIn = (folder: string): NameFiles => ({
  hosts: `${folder}/hosts`,
  hostname: `${folder}/hostname`,
  resolvConf: `${folder}/resolv.conf`,
});

export async function writeNameFiles(
  folder: string,
  { hostname, hostLines, resolvConf, onHost }: NameContents & { hostname: string; onHost: boolean },
): Promise<void> {
  const files = nameFilesIn(folder);
  const ofHost = onHost ? await readFile("/etc/hosts", "utf8").catch(ignoreCodes("ENOENT")) : undefined;
  await mkdir(folder, { recursive: true, mode: 0o710 });
  await Promise.all([
    writeFile(files.hosts, replaceLines(ofHost ?? STANDARD_HOSTS, [], hostLines)),
    writeFile(files.hostname, `${hostname}\n`),
    writeFile(files.resolvConf, resolvConf),
  ]);
}

/** Brings the files of a running container up to date, and keeps its own edits. */
export async function updateNameFiles(files: NameFiles, before: NameContents, after: NameContents): Promise<void> {
  if (`${before.hostLines}` !== `${after.hostLines}`) {
    await edit(files.hosts, (text) => replaceLines(text, before.hostLines, after.hostLines));
  }
  if (before.resolvConf !== after.resolvConf) {
    await edit(files.resolvConf, (text) => (text === before.resolvConf ? after.resolvConf : text));
  }
}

/** In place, since the file is mounted, and without a moment in which it is empty. */
async function edit(path: string, change: (text: string) => string): Promise<void> {
  await using file = await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o644);
  if ((await file.stat()).size > MAX_EDITED_BYTES) return;
  const bytes = Buffer.from(change(`${await file.readAll()}`));
  await file.write(bytes, 0);
  await file.truncate(bytes.length);
}
