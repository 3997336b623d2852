import { bytes, defineRoute } from "#core/http";
import { openApiDocument } from "#core/system";

export default defineRoute({
  operationId: "DocsDocument",
  summary: "Get the OpenAPI document of this API",
  description: "This document, in OpenAPI 3.1. It is generated from the schemas that check each request.",
  responses: { 200: bytes("The document", "application/json") },
  handle: async () => ({ status: 200, body: await openApiDocument() }),
});
