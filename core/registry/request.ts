import { unescape as percentDecode } from "node:querystring";

/** Shorter values are dates' parts and version numbers, which would match innocent words. */
const MIN_SECRET_LENGTH = 8;

export interface Request {
  method: string;
  url: URL;
  headers?: Record<string, string>;
  /** A function, so that the request can be sent again. */
  body?: Uint8Array | (() => AsyncIterable<Uint8Array>);
  /** Where the first request went, if this one follows a redirect. */
  redirectedFrom?: URL;
}

/** Queries hold signatures and upload state, and so may the path of a redirect. They have no place in a message or a log. */
export function describeRequest({ method, url, redirectedFrom }: Request): string {
  const { origin, pathname } = redirectedFrom ?? url;
  return `${method} ${origin}${pathname}${redirectedFrom ? `, redirected to ${url.origin}` : ""}`;
}

/** Takes a request's secrets out of what a server said about it, since error pages like to repeat the request. */
export function redact(text: string, { url, headers, redirectedFrom }: Request): string {
  const values = url.search.split("&").map((pair) => pair.slice(pair.indexOf("=") + 1));
  const signed = redirectedFrom ? [url.pathname, ...values].flatMap((part) => [part, percentDecode(part)]) : [];
  const secrets = [headers?.Authorization?.split(" ")[1] ?? "", ...signed];
  return secrets
    .filter(({ length }) => length >= MIN_SECRET_LENGTH)
    .reduce((rest, secret) => rest.replaceAll(secret, "…"), url.search ? text.replaceAll(url.search, "") : text);
}
