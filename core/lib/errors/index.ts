/** What went wrong, in terms that `core/http` turns into a status. */
export type ErrorKind =
  | "invalid"
  | "unauthorized"
  | "forbidden"
  | "notFound"
  | "conflict"
  | "tooLarge"
  | "system"
  | "unsupported"
  | "unavailable";

/** A failure whose message is written for the user. */
export class EngineError extends Error {
  readonly kind: ErrorKind;

  constructor(kind: ErrorKind, message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

const of = (kind: ErrorKind) => (message: string, options?: ErrorOptions) => new EngineError(kind, message, options);

export const invalid = of("invalid");
export const unauthorized = of("unauthorized");
export const forbidden = of("forbidden");
export const notFound = of("notFound");
export const conflict = of("conflict");
export const tooLarge = of("tooLarge");
/** The host or a program that we drive failed, through no fault of the request. */
export const systemError = of("system");
export const unsupported = of("unsupported");
export const unavailable = of("unavailable");

export function isKind(error: unknown, kind: ErrorKind): error is EngineError {
  return error instanceof EngineError && error.kind === kind;
}

/** When the clean-up after a failure fails too, `using` wraps both in an error that names neither. */
export function firstFailureOf<Thrown>(error: Thrown): Thrown | Error {
  return error instanceof SuppressedError && error.suppressed instanceof Error
    ? firstFailureOf(error.suppressed)
    : error;
}

export function messageOf(thrown: unknown): string {
  const error = firstFailureOf(thrown);
  return error instanceof Error ? error.message : String(error);
}

/** Puts `context` before an error's message and keeps its kind. */
export function withContext(context: string, error: unknown): EngineError {
  const kind = error instanceof EngineError ? error.kind : "system";
  return new EngineError(kind, `${context}: ${messageOf(error)}`, { cause: error });
}

/** Whether a system call failed with one of these codes, such as `ENOENT`. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && "code" in error && codes.includes(String(error.code));
}

/** Whether the error, or one that it wraps, says that storage is full or does not answer. */
export function isStorageFailure(error: unknown): boolean {
  return hasCode(error, "ENOSPC", "EDQUOT", "ETIMEDOUT") || (error instanceof Error && isStorageFailure(error.cause));
}

/** A `catch` handler that accepts the given system call codes and throws the rest. */
export function ignoreCodes(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** A `catch` handler that accepts one kind of error and throws the rest. */
export function ignoreKind(kind: ErrorKind): (error: unknown) => undefined {
  return (error) => {
    if (!isKind(error, kind)) throw error;
  };
}
