import { EngineError, type ErrorKind } from "#core/lib/errors";
import { parseShortJson } from "#core/lib/json";

/** A registry could not be reached, or a transfer broke. */
export class NetworkError extends EngineError {
  constructor(message: string, options?: ErrorOptions) {
    super("system", message, options);
  }
}

const KINDS: Record<number, ErrorKind> = { 401: "unauthorized", 403: "forbidden", 404: "notFound" };
const MAX_QUOTED_CHARACTERS = 300;

/** A registry answered with an error. */
export class RegistryError extends EngineError {
  readonly status: number;
  /** The distribution API's code, such as `MANIFEST_UNKNOWN`; empty if the reply had none. */
  readonly code: string;

  constructor(status: number, code: string, message: string) {
    super(KINDS[status] ?? "system", message);
    this.status = status;
    this.code = code;
  }
}

const CODES: Record<number, string> = { 401: "UNAUTHORIZED", 403: "DENIED", 429: "TOOMANYREQUESTS" };

/** Words an error reply as `code: message`, the form that clients match on. */
export function registryErrorOf(status: number, statusText: string, body: string): RegistryError {
  let said: { errors?: { code?: unknown; message?: unknown }[]; details?: unknown; error_description?: unknown } = {};
  try {
    said = parseShortJson(body) ?? {};
  } catch {
    // Proxies and load balancers answer in HTML or plain text.
  }
  const first = Array.isArray(said.errors) ? said.errors[0] : undefined;
  const code = typeof first?.code === "string" ? first.code : (CODES[status] ?? "");
  const detail = [first?.message, said.details, said.error_description].find((text) => typeof text === "string");
  const reason = (detail || `${status} ${statusText}`).slice(0, MAX_QUOTED_CHARACTERS);
  const heading = code ? code.toLowerCase().replaceAll("_", " ") : "received unexpected HTTP status";
  return new RegistryError(status, code, `${heading}: ${reason}`);
}

/** Whether trying again could help. */
export function isTransient(error: unknown): boolean {
  return (
    error instanceof NetworkError || (error instanceof RegistryError && (error.status >= 500 || error.status === 408))
  );
}
