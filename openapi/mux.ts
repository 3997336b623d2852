import type { ScannedRoute } from "./scan.ts";

const count = ({ segments }: ScannedRoute, kind: string) => segments.filter((segment) => segment.kind === kind).length;

/** The first match wins, so `/images/json` must come before `/images/{name}`, and HEAD before its GET. */
function bySpecificity(a: ScannedRoute, b: ScannedRoute): number {
  return (
    count(b, "literal") - count(a, "literal") ||
    count(a, "rest") - count(b, "rest") ||
    Number(b.method === "HEAD") - Number(a.method === "HEAD")
  );
}

/** The source of the route table that `core/daemon` hands to `core/http`. */
export function renderMux(routes: readonly ScannedRoute[]): string {
  const entries = routes.toSorted(bySpecificity).map(({ file, method, segments, route }) => {
    const parts = segments.map(
      ({ text, kind }) => ({ literal: text, parameter: `:${text}`, rest: `:${text}{.+}` })[kind],
    );
    const fields = JSON.stringify({ method, path: `/${parts.join("/")}`, takesOver: 101 in route.responses });
    return `  { ${fields.slice(1, -1)}, load: () => import(${JSON.stringify(`../routes/${file}`)}) },\n`;
  });
  return `import type { RouteEntry } from "#core/http";\n\nexport const routes: RouteEntry[] = [\n${entries.join("")}];\n`;
}
