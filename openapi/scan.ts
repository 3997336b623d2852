import { readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Route } from "#core/http";

export interface RouteLocation {
  /** Relative to the routes folder. */
  file: string;
  method: string;
  segments: { text: string; kind: "literal" | "parameter" | "rest" }[];
}

export interface ScannedRoute extends RouteLocation {
  route: Route;
}

/** `containers/[name]/stop.post.ts` is `POST /containers/{name}/stop`, and `[...name]` may hold slashes. */
export function locate(file: string): RouteLocation {
  const [, path, method] = /^(.+)\.(get|head|post|put|delete)\.ts$/.exec(file) ?? [];
  if (!path || !method) throw new Error(`routes/${file} is not named <path>.<method>.ts`);
  const segments = path
    .replace(/(^|\/)index$/, "")
    .split("/")
    .map((segment): RouteLocation["segments"][number] => {
      const [, rest, name] = /^\[(\.\.\.)?(\w+)\]$/.exec(segment) ?? [];
      return name ? { text: name, kind: rest ? "rest" : "parameter" } : { text: segment, kind: "literal" };
    });
  return { file, method: method.toUpperCase(), segments };
}

/** Throws when two files claim one path or operation ID, or when a path and its `params` disagree. */
export function refuseClashes(routes: readonly ScannedRoute[]): void {
  const claims = new Map<string, string>();
  for (const { file, method, segments, route } of routes) {
    const shape = segments.map(({ text, kind }) => (kind === "literal" ? text : "*")).join("/");
    for (const claim of [`${method} /${shape}`, `operation ${route.operationId}`]) {
      if (claims.has(claim)) throw new Error(`routes/${file} and routes/${claims.get(claim)} both claim ${claim}`);
      claims.set(claim, file);
    }
    const inPath = segments.filter(({ kind }) => kind !== "literal").map(({ text }) => text);
    if (`${inPath.sort()}` !== `${Object.keys(route.params?.shape ?? {}).sort()}`) {
      throw new Error(`routes/${file} must declare exactly the params in its path: ${inPath.join(", ") || "none"}`);
    }
  }
}

export async function scanRoutes(folder: string): Promise<ScannedRoute[]> {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".ts"));
  const routes = await Promise.all(
    files.sort().map(async (file) => {
      const module: { default?: Route } = await import(pathToFileURL(join(folder, file)).href);
      if (!module.default) throw new Error(`routes/${file} must export defineRoute(…) as its default`);
      return { ...locate(file), route: module.default };
    }),
  );
  refuseClashes(routes);
  return routes;
}
