import { mkdirSync } from "node:fs";
import { Engine } from "./engine.ts";

/** Records hold absolute paths, so a fixture is made and opened at one place. */
export const FIXTURE_ROOT = "/run/fixture";

export function fixtureEngine(options) {
  mkdirSync(FIXTURE_ROOT);
  return Object.assign(new Engine(options), { dataRoot: FIXTURE_ROOT });
}
