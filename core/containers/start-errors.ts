import { EngineError, invalid, messageOf, systemError } from "#core/lib/errors";

export interface StartFailure {
  exitCode: number;
  error: EngineError;
}

/**
 * Sorts out why a command could not be started, with a shell's exit codes. The CLI picks its own exit code by runc's
 * phrases, so crun's are put into those words.
 */
export function explainStartFailure(failure: unknown, command: string): StartFailure {
  const message = messageOf(failure);
  const refused = (exitCode: number, reason: string) => ({
    exitCode,
    error: invalid(`unable to start container process: exec: "${command}": ${reason}`, { cause: failure }),
  });
  if (/\bexec: "|executable|the path `.*` is not a regular file/.test(message)) {
    if (/is a directory|not a regular file/i.test(message)) return refused(126, "is a directory: permission denied");
    if (/permission denied|operation not permitted/i.test(message)) return refused(126, "permission denied");
    if (/not found|no such file or directory/i.test(message)) {
      return refused(
        127,
        command.includes("/") ? `stat ${command}: no such file or directory` : "executable file not found in $PATH",
      );
    }
  }
  if (/not a directory/i.test(message) && /mount/i.test(message)) {
    const hint = "Are you trying to mount a directory onto a file (or vice-versa)?";
    return { exitCode: 127, error: invalid(`${message}: ${hint}`, { cause: failure }) };
  }
  return { exitCode: 128, error: failure instanceof EngineError ? failure : systemError(message, { cause: failure }) };
}
