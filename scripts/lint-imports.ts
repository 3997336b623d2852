// lint-imports [ROOT]: the part of `npm run lint` that holds every source file to the table in layers.ts.
import { globSync, readFileSync } from "node:fs";
import { layerViolations } from "./layers.ts";

process.chdir(process.argv[2] ?? `${import.meta.dirname}/..`);
const violations = globSync("{core,routes,openapi,scripts}/**/*.ts").flatMap((file) =>
  layerViolations(file, readFileSync(file, "utf8")),
);
for (const violation of violations) console.error(violation);
process.exitCode = violations.length > 0 ? 1 : 0;
