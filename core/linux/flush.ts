import { readFileSync } from "node:fs";
import { open, unlessDataDiskHangs } from "#core/lib/fs";
import { libcCallAsync } from "#core/lib/syscalls/libc";

const syncfs = libcCallAsync<[number]>("int syncfs(int)");

/** Resolves once everything that was written to the file system of `path` is on its disk. */
export async function flushFileSystem(path: string): Promise<void> {
  await using folder = await open(path);
  await unlessDataDiskHangs(folder.run(({ fd }) => syncfs(fd), { slow: true }));
}

/** Changes when the machine restarts, and with it whatever was not flushed may be lost. */
export const bootId = (): string => readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
