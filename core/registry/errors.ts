import { EngineError, type ErrorKind, hasCode, messageOf } from "#core/lib/errors";

/** `unreachable` includes silence. `rejected` is what would only happen again, such as a refused certificate. */
export type NetworkFailure = "dropped" | "unreachable" | "rejected";

/** A registry could not be reached, or a transfer broke. */
export class NetworkError extends EngineError {
  readonly failure: NetworkFailure;

  constructor(failure: NetworkFailure, message: string) {
    super("system", message);
    this.failure = failure;
  }
}

const UNKNOWN_AUTHORITY = [
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_GET_ISSUER_CERT",
  "UNABLE_TO_GET_ISSUER_CERT_LOCALLY",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
];

/** Says what a socket's error means, in the phrases of Go that people search for. */
export function networkErrorOf(context: string, error: unknown): NetworkError {
  const [failure, reason] = classify(error);
  return new NetworkError(failure, `${context}: ${reason}`);
}

function classify(error: unknown): [NetworkFailure, string] {
  const message = messageOf(error).trim();
  if (error instanceof NetworkError) return [error.failure, message];
  const { code = "", hostname } = error as { code?: string; hostname?: string };
  if (/wrong version number|packet length too long/.test(message)) {
    return ["rejected", "http: server gave HTTP response to HTTPS client"];
  }
  if (UNKNOWN_AUTHORITY.includes(code)) {
    return ["rejected", `x509: certificate signed by unknown authority (${message.replace(/;.*/s, "")})`];
  }
  const alert = /alert ([a-z ]+)/.exec(message)?.[1];
  if (alert) return ["rejected", `remote error: tls: ${alert}`];
  if (/CERT|^INVALID_(CA|PURPOSE)/.test(code)) return ["rejected", `x509: ${message}`];
  if (hasCode(error, "ECONNRESET", "EPIPE")) return ["dropped", "the connection was closed early (unexpected EOF)"];
  if (code === "ECONNREFUSED") return ["unreachable", `dial tcp ${hostname}: connect: connection refused`];
  if (code === "ENOTFOUND") return ["unreachable", `dial tcp: lookup ${hostname}: no such host`];
  if (code === "EAI_AGAIN")
    return ["unreachable", `dial tcp: lookup ${hostname}: no such host, or no answer from the resolver`];
  return ["unreachable", message];
}

const KINDS: Record<number, ErrorKind> = { 401: "unauthorized", 403: "forbidden", 404: "notFound" };

/** A registry answered with an error. */
export class RegistryError extends EngineError {
  readonly status: number;
  /** The distribution API's code, such as `MANIFEST_UNKNOWN`; empty if the reply had none. */
  readonly code: string;
  /** The wait that the reply asked for. */
  readonly retryAfterMs: number | undefined;

  constructor(status: number, code: string, message: string, retryAfterMs?: number) {
    super(KINDS[status] ?? "system", message);
    this.status = status;
    this.code = code;
    this.retryAfterMs = retryAfterMs;
  }
}
