const VERSION_PREFIX = /^\/v(\d[\d.]*)(?=\/)/;

function pathnameOf(url: string): string {
  // Clients put a name with its leading slash into paths, as in `/containers//web/json`.
  return url
    .replace(/^[a-z]+:\/\/[^/]*/i, "")
    .replace(/\?.*/s, "")
    .replace(/\/{2,}/g, "/");
}

/** The path that routes are matched against: no version prefix, query or trailing slash. */
export function routePathOf(url: string): string {
  return pathnameOf(url)
    .replace(VERSION_PREFIX, "")
    .replace(/(?<=.)\/$/, "");
}

export function requestedVersionOf(url: string): string | undefined {
  return VERSION_PREFIX.exec(pathnameOf(url))?.[1];
}
