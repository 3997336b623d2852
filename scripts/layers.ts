import { posix } from "node:path";

/** Top to bottom. A folder may import from its own row and from those below it. */
const LAYERS = [
  ["scripts", "openapi"],
  ["core/daemon"],
  ["routes"],
  ["core/http"],
  [
    ...["core/builder", "core/cluster", "core/plugins", "core/system", "core/containers", "core/images"],
    ...["core/registry", "core/networks", "core/volumes", "core/mounts", "core/logs", "core/events"],
    ...["core/oci", "core/api"],
  ],
  ["core/containerd", "core/store", "core/linux"],
  ["core/lib"],
];

/** Libraries and generated code that only these folders may know, by the start of the import. */
const CONFINED: Record<string, string[]> = {
  hono: ["core/http", "core/daemon"],
  "@hono/": ["core/http", "openapi"],
  lmdb: ["core/store"],
  "#generated/mux": ["core/daemon"],
  // buildx serves its folders by containerd's content service.
  "#generated/proto/containerd/": ["core/containerd", "core/builder"],
};

/** Static, dynamic, type-only and bare imports, as the formatter writes them. */
const IMPORT = /(?:^(?:import|export|\})[^"`\n]*\bfrom |^import |\b(?:import|require)\(\s*)"([^"]+)"/gm;

const folderOf = (path: string) => path.split("/", path.startsWith("core/") ? 2 : 1).join("/");
const layerOf = (folder: string) => LAYERS.findIndex((row) => row.includes(folder));
/** What relative imports must stay within: a folder, or one part of `core/lib`. */
const moduleOf = (path: string) => (path.startsWith("core/lib/") ? path.split("/", 3).join("/") : folderOf(path));

/** What is wrong with the imports of a source file, whose path is given from the project's root. */
export function layerViolations(file: string, source: string): string[] {
  if (layerOf(folderOf(file)) < 0) return [`${file}: ${folderOf(file)} has no row in scripts/layers.ts`];
  return [...source.matchAll(IMPORT)].flatMap(({ 1: specifier = "", index }) => {
    const problem = problemWith(file, specifier);
    return problem ? [`${file}:${source.slice(0, index).split("\n").length}: "${specifier}" ${problem}`] : [];
  });
}

function problemWith(file: string, specifier: string): string | undefined {
  const folder = folderOf(file);
  const owners = Object.entries(CONFINED).find(([start]) => specifier.startsWith(start))?.[1];
  if (owners) return owners.includes(folder) ? undefined : `may be imported only in ${owners.join(" and ")}`;

  const relative = specifier.startsWith(".");
  if (!relative && !specifier.startsWith("#core/")) return undefined;
  const target = relative ? posix.join(posix.dirname(file), specifier) : specifier.slice(1);
  const layer = layerOf(folderOf(target));
  if (layer < 0) return `leads to ${folderOf(target)}, which has no row in scripts/layers.ts`;
  if (layer < layerOf(folder)) return `points up: ${folder} is below ${folderOf(target)}`;
  if (relative && target.startsWith("core/") && moduleOf(target) !== moduleOf(file)) {
    return `reaches into ${moduleOf(target)}: import it as #${moduleOf(target)}`;
  }
  return undefined;
}
