export { diagnosticReport, recordProfile, writeDiagnosticReport } from "./diagnostics.ts";
export { USAGE_TYPES } from "./disk-usage.ts";
export { DOCS_PAGE, DOCS_POLICY, docsAsset, openApiDocument } from "./docs.ts";
export { engineId } from "./engine-id.ts";
export { filesystemOf } from "./host.ts";
export type { SystemSources } from "./sources.ts";
export { System } from "./system.ts";
