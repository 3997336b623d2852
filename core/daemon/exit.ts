import { libcCall } from "#core/lib/syscalls/libc";

const EXIT_TIMEOUT_SECONDS = 5;
const alarm = libcCall<[number]>("unsigned int alarm(unsigned int)");

/**
 * Node's exit waits for each of its threads, and one that storage is holding never comes. No code of ours runs by then,
 * so the kernel is asked to end the process if it has not gone by itself.
 */
export function limitExitTime(): void {
  process.prependListener("exit", () => alarm(EXIT_TIMEOUT_SECONDS));
}
