import { isObject, parseShortJson } from "#core/lib/json";

const MAX_QUOTED_CHARACTERS = 1000;
const CODES: Record<number, string> = { 401: "UNAUTHORIZED", 403: "DENIED", 429: "TOOMANYREQUESTS" };
/** Where token services, gateways and Quay put their reason. */
const REASON_FIELDS = ["details", "error_description", "message", "Message", "detail", "error_message", "error"];
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", "#39": "'", nbsp: " " };

export interface ErrorReply {
  status: number;
  statusText: string;
  body: string;
  /** Takes out what the server must not be quoted on. */
  redact(text: string): string;
}

/** Words an error reply as `code: message`, the form that clients match on. */
export function describeErrorReply({ status, statusText, body, redact }: ErrorReply): {
  code: string;
  message: string;
} {
  const said = reasonIn(body.trim());
  const code = said.code ?? CODES[status] ?? "";
  const statusLine = `${status} ${statusText}`.trim();
  const parts = code
    ? [headingOf(code), said.reason || statusLine]
    : ["received unexpected HTTP status", statusLine, said.reason.replace(statusLine, "").trim()];
  // The text goes to a terminal.
  const message = redact(parts.filter(Boolean).join(": ")).replace(/[\s\p{Cc}]+/gu, " ");
  return { code, message: message.slice(0, MAX_QUOTED_CHARACTERS) };
}

const headingOf = (code: string) => code.toLowerCase().replaceAll("_", " ");
const firstText = (...values: unknown[]) =>
  values.find((value): value is string => typeof value === "string" && !!value);

function reasonIn(body: string): { code?: string; reason: string } {
  if (body.startsWith("<")) return { reason: textOfMarkup(body) };
  let parsed: unknown;
  try {
    parsed = parseShortJson(body);
  } catch {
    return { reason: body.includes("\0") ? "" : body };
  }
  if (!isObject(parsed)) return { reason: firstText(parsed) ?? "" };
  const listed: unknown[] = Array.isArray(parsed.errors) ? parsed.errors : [parsed.error];
  const errors = listed.filter(isObject);
  const reasons = errors.map(({ message, detail }) => {
    return [...new Set([firstText(message), firstText(detail)])].filter(Boolean).join(": ");
  });
  const reason = [...new Set(reasons)].join("; ") || firstText(...REASON_FIELDS.map((name) => parsed[name]), listed[0]);
  return { code: firstText(errors[0]?.code), reason: reason ?? "" };
}

/** The words of a gateway's page. Of an object store's XML only the code and message, as the rest repeats the signature. */
function textOfMarkup(markup: string): string {
  const field = (name: string) => new RegExp(`<${name}>([^<]*)<`).exec(markup)?.[1];
  const text = markup.includes("<Error>")
    ? [field("Code"), field("Message")].filter(Boolean).join(": ")
    : markup.replace(/<(script|style)\b.*?(<\/\1>|$)|<!--.*?(-->|$)|<[^>]*(>|$)/gis, "\n");
  // A page's heading often repeats its title.
  const lines = new Set(text.split("\n").map((line) => line.trim()));
  return [...lines]
    .join(" ")
    .replace(/&(#?\w{1,6});/g, (entity, name) => (Object.hasOwn(ENTITIES, name) ? `${ENTITIES[name]}` : entity))
    .trim();
}
