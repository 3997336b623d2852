import { notFound } from "#core/lib/errors";
import { readFile } from "#core/lib/fs";

export const DOCS_PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Davit Engine API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/docs/swagger-ui.css">
<div id="ui"></div>
<script src="/docs/swagger-ui-bundle.js"></script>
<script src="/docs/start.js"></script>
</html>
`;

/** The page's buttons are root on the host, so no other page may frame it, and it loads nothing from elsewhere. */
export const DOCS_POLICY =
  "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'";

const START_SCRIPT = `SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#ui",
  deepLinking: true,
  filter: true,
  defaultModelsExpandDepth: 0,
  validatorUrl: null,
});
`;

const SWAGGER_FILES = ["swagger-ui.css", "swagger-ui-bundle.js"];

export async function docsAsset(name: string): Promise<Uint8Array | string> {
  if (name === "start.js") return START_SCRIPT;
  if (!SWAGGER_FILES.includes(name)) throw notFound("page not found");
  return readFile(new URL(import.meta.resolve(`swagger-ui-dist/${name}`)));
}

/** Read from the package each time, so that an idle daemon does not hold it. */
export function openApiDocument(): Promise<Uint8Array> {
  return readFile(new URL("openapi/openapi.json", import.meta.resolve("#package")));
}
