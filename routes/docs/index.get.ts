import { bytes, defineRoute } from "#core/http";
import { DOCS_PAGE, DOCS_POLICY } from "#core/system";

export default defineRoute({
  operationId: "DocsPage",
  summary: "Browse and try this API in Swagger UI",
  description: "The page sends real requests to this daemon. A browser can reach it only through a TCP listener.",
  responses: { 200: bytes("The page", "text/html") },
  handle: () => ({ status: 200, headers: { "Content-Security-Policy": DOCS_POLICY }, body: DOCS_PAGE }),
});
