// lint-imports [ROOT]: the part of `npm run lint` that holds every source file to the tables in layers.ts
// and file-access.ts.

import { globSync, readFileSync } from "node:fs";
import { fileAccessViolations } from "./file-access.ts";
import { layerViolations } from "./layers.ts";

process.chdir(process.argv[2] ?? `${import.meta.dirname}/..`);
const violations = globSync("{core,routes,openapi,scripts}/**/*.ts").flatMap((file) => {
  const source = readFileSync(file, "utf8");
  return [...layerViolations(file, source), ...fileAccessViolations(file, source)];
});
for (const violation of violations) console.error(violation);
process.exitCode = violations.length > 0 ? 1 : 0;
