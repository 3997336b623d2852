import { appendFileSync } from "node:fs";
import { expect, test } from "vitest";
import { useEngine } from "../../support/engine.ts";
import { KNOWN_DIFFERENCES } from "./comparison/known-differences.ts";
import { differencesBetween } from "./comparison/shapes.ts";
import { containers } from "./comparison/stories/containers.ts";
import { images } from "./comparison/stories/images.ts";
import { networks } from "./comparison/stories/networks.ts";
import { system } from "./comparison/stories/system.ts";
import { volumes } from "./comparison/stories/volumes.ts";
import { transcriptOf } from "./comparison/transcript.ts";

const VERSIONS = (process.env.API_VERSIONS ?? "1.24 1.32 1.41 1.44 1.51").split(" ");
const STORIES = { system, containers, images, volumes, networks };

const davit = useEngine({ kind: "davit" });
const dockerd = useEngine({ kind: "dockerd" });

test.for(Object.entries(STORIES))("%s", { timeout: 600_000 }, async ([name, story]) => {
  const found = new Map();
  for (const version of VERSIONS) {
    const ours = await transcriptOf(story, davit, version);
    const theirs = await transcriptOf(story, dockerd, version);
    for (const [request, shape] of ours) {
      for (const line of differencesBetween(shape, theirs.get(request) ?? new Map())) {
        const difference = `${request} → ${line}`;
        found.set(difference, [...(found.get(difference) ?? []), version]);
      }
    }
  }
  const lines = Array.from(found, ([difference, versions]) => `${difference} (${versions.join(" ")})`);
  appendFileSync(process.env.OUT, lines.filter(l => !KNOWN_DIFFERENCES.some(k => k.story === name && k.matches.test(l))).join("\n") + "\n");
});
