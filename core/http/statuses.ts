import { EngineError, type ErrorKind } from "#core/lib/errors";

const STATUSES: Record<ErrorKind, number> = {
  invalid: 400,
  unauthorized: 401,
  forbidden: 403,
  notFound: 404,
  conflict: 409,
  tooLarge: 413,
  system: 500,
  unsupported: 501,
  unavailable: 503,
};

/** The one map from errors to statuses. */
export function statusOf(error: unknown): number {
  return error instanceof EngineError ? STATUSES[error.kind] : 500;
}
