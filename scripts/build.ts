// `npm run build`: generates the protobuf code, the mux, the OpenAPI document and the client, bundles the daemon, and
// writes its man page, shell completion and licence notices.

import { execFileSync } from "node:child_process";
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname } from "node:path";
import { pathToFileURL } from "node:url";
import { build, type Plugin } from "esbuild";
import manifest from "#package" with { type: "json" };
import { renderLicenceNotices } from "./licence-notices.ts";

process.chdir(`${import.meta.dirname}/..`);
mkdirSync("dist", { recursive: true });

/** Runs a slow step only if one of its sources, or a tool, is newer than its folder's last result. */
async function whenStale(folder: string, sources: string[], generate: () => unknown): Promise<void> {
  const stamp = `${folder}/.stamp`;
  const newest = Math.max(...globSync([...sources, "package-lock.json"]).map((file) => statSync(file).mtimeMs));
  if (existsSync(stamp) && statSync(stamp).mtimeMs > newest) return;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  await generate();
  writeFileSync(stamp, "");
}

function writeIfChanged(file: string, text: string): void {
  if (!existsSync(file) || readFileSync(file, "utf8") !== text) writeFileSync(file, text);
}

async function generateFromRoutes(): Promise<void> {
  // Loaded only now, since routes can import the protobuf code.
  const { renderDocument } = await import("../openapi/document.ts");
  const { renderMux } = await import("../openapi/mux.ts");
  const { scanRoutes } = await import("../openapi/scan.ts");
  const routes = await scanRoutes("routes");
  writeFileSync(".generated/mux.ts", renderMux(routes));
  writeIfChanged("openapi/openapi.json", renderDocument(routes));
  writeFileSync("dist/openapi-3.0.json", renderDocument(routes, "3.0"));
}

async function generateClient(): Promise<void> {
  const { default: typesOf } = await import("openapi-typescript");
  const types = await typesOf(pathToFileURL("openapi/openapi.json"), {
    transform: (schema) => (schema.format === "binary" ? "Uint8Array | Blob | ReadableStream<Uint8Array>" : undefined),
  });
  writeFileSync("dist/client/api-types.d.ts", types);
  execFileSync("tsc", ["--project", "openapi/client"], { stdio: "inherit" });
}

/** What packages install below /usr/share. */
async function generateSharedFiles(bundledFiles: string[]): Promise<void> {
  const { renderManPage } = await import("./man-page.ts");
  const { renderCompletions } = await import("./completions.ts");
  const files = {
    "man/man8/davitd.8": renderManPage(),
    "doc/davit/THIRD-PARTY-NOTICES": renderLicenceNotices(bundledFiles),
    ...renderCompletions(),
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(`dist/share/${path}`), { recursive: true });
    writeFileSync(`dist/share/${path}`, text);
  }
}

/**
 * Imports of what stays outside the bundle would be hoisted, and load before the daemon has started containerd. As
 * `require` calls they load with the code that uses them.
 */
const requireOnUse: Plugin = {
  name: "require-on-use",
  setup(bundler) {
    bundler.onResolve({ filter: /^[\w:/-]+$/ }, ({ path, kind }) => {
      const outside = isBuiltin(path) || path in manifest.dependencies;
      return outside && kind !== "require-call" ? { path, namespace: "required" } : undefined;
    });
    bundler.onLoad({ filter: /./, namespace: "required" }, ({ path }) => ({
      contents: `module.exports = require(${JSON.stringify(path)});`,
    }));
  },
};

/** Only the OpenAPI document reads descriptions, and zod copies a schema for each. */
const withoutDescriptions: Plugin = {
  name: "without-descriptions",
  setup(bundler) {
    const call = /\.describe\(\s*(?:(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')\s*\+?\s*)+,?\s*\)/g;
    bundler.onLoad({ filter: /\/(core\/api|routes)\/.*\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace(call, ""),
      loader: "ts",
    }));
  },
};

/** zod would bring its messages in every language. */
const englishOnly: Plugin = {
  name: "english-only",
  setup(bundler) {
    const contents = 'export { default as en } from "./en.js";';
    bundler.onLoad({ filter: /zod\/v4\/locales\/index\.js$/ }, () => ({ contents }));
  },
};

await whenStale(".generated/proto", ["proto/**"], () =>
  execFileSync("buf", ["generate", "proto", "--template", "proto/buf.gen.yaml"], { stdio: "inherit" }),
);
await generateFromRoutes();
await whenStale("dist/client", ["openapi/openapi.json", "openapi/client/*"], generateClient);
const { metafile } = await build({
  entryPoints: {
    davitd: "core/daemon/main.ts",
    standby: "core/daemon/standby/main.ts",
    "archive-worker": "core/lib/archive/worker.ts",
  },
  outdir: "dist",
  bundle: true,
  platform: "node",
  format: "esm",
  target: "node24",
  // Names stay, so that stack traces and profiles can be read.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  legalComments: "linked",
  // What has native code or assets is installed; everything else is a development dependency and goes into the bundle.
  external: Object.keys(manifest.dependencies),
  plugins: [requireOnUse, englishOnly, withoutDescriptions],
  banner: {
    js: 'import{createRequire as __requireFrom}from"node:module";const require=__requireFrom(import.meta.url);',
  },
  logLevel: "warning",
  metafile: true,
});
await generateSharedFiles(Object.keys(metafile.inputs));
