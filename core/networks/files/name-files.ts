import { constants } from "node:fs";
import { Semaphore } from "#core/lib/concurrency";
import { hasCode, ignoreCodes } from "#core/lib/errors";
import { mkdir, open, readFile, writeFile } from "#core/lib/fs";
import type { NameFiles } from "../contract.ts";
import { IPV4_HOSTS, replaceLines, STANDARD_HOSTS } from "./hosts.ts";

/** What Davit has put in the files, as opposed to what the container has. */
export interface NameContents {
  hostLines: readonly string[];
  resolvConf: string;
}

/** A container can make its files as large as it likes. Larger ones are left as they are. */
const MAX_EDITED_BYTES = 4 << 20;
const SMALL_FILE_BYTES = 64 * 1024;
/** One at a time, so that many containers with large files take no more memory than one. */
const largeEdits = new Semaphore(() => 1);

export const nameFilesIn = (folder: string): NameFiles => ({
  hosts: `${folder}/hosts`,
  hostname: `${folder}/hostname`,
  resolvConf: `${folder}/resolv.conf`,
});

export async function writeNameFiles(
  folder: string,
  {
    hostname,
    hostLines,
    resolvConf,
    onHost,
    ipv6,
  }: NameContents & { hostname: string; onHost: boolean; ipv6: boolean },
): Promise<void> {
  const files = nameFilesIn(folder);
  const ofHost = onHost ? await readFile("/etc/hosts").catch(ignoreCodes("ENOENT")) : undefined;
  const hosts = await replaceLines(ofHost ?? Buffer.from(ipv6 ? STANDARD_HOSTS : IPV4_HOSTS), [], hostLines);
  await mkdir(folder, { recursive: true, mode: 0o710 });
  await Promise.all([
    writeFile(files.hosts, hosts),
    writeFile(files.hostname, `${hostname}\n`),
    writeFile(files.resolvConf, resolvConf),
  ]);
}

/** Brings the files of a running container up to date, and keeps its own edits. */
export async function updateNameFiles(files: NameFiles, before: NameContents, after: NameContents): Promise<void> {
  if (`${before.hostLines}` !== `${after.hostLines}`) {
    await edit(files.hosts, (bytes) => replaceLines(bytes, before.hostLines, after.hostLines));
  }
  if (before.resolvConf !== after.resolvConf) {
    await edit(files.resolvConf, async (bytes) =>
      bytes.equals(Buffer.from(before.resolvConf)) ? Buffer.from(after.resolvConf) : bytes,
    );
  }
}

/** In place, since the file is mounted, and without a moment in which it is empty. */
async function edit(path: string, change: (bytes: Buffer) => Promise<Buffer>): Promise<void> {
  await using file = await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o644);
  const { size } = await file.stat();
  if (size > MAX_EDITED_BYTES) return;
  const rewrite = async () => {
    // The container may have added to it since.
    const room = size + SMALL_FILE_BYTES;
    const old = await file.read(0, room);
    if (old.length === room) return;
    const bytes = await change(old);
    if (bytes.equals(old)) return;
    // The end goes first: on a full disk that fails, and before anything is overwritten.
    await file.write(bytes.subarray(old.length), old.length).catch(async (error: unknown) => {
      if (hasCode(error, "ENOSPC")) await file.truncate(old.length);
      throw error;
    });
    await file.write(bytes.subarray(0, old.length), 0);
    await file.truncate(bytes.length);
  };
  await (size > SMALL_FILE_BYTES ? largeEdits.run(rewrite) : rewrite());
}
