import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { useEngine } from "../../support/engine.ts";
import { KNOWN_DIFFERENCES } from "./comparison/known-differences.ts";
import { breachesOfDocument, OPERATIONS, operationOf } from "./comparison/operations.ts";
import { differencesBetween } from "./comparison/shapes.ts";
import { containers } from "./comparison/stories/containers.ts";
import { images } from "./comparison/stories/images.ts";
import { networks } from "./comparison/stories/networks.ts";
import { plugins } from "./comparison/stories/plugins.ts";
import { swarm } from "./comparison/stories/swarm.ts";
import { system } from "./comparison/stories/system.ts";
import { volumes } from "./comparison/stories/volumes.ts";
import { transcriptOf } from "./comparison/transcript.ts";

const VERSIONS = ["1.24", "1.32", "1.41", "1.44", "1.51"];
const STORIES = { system, containers, images, volumes, networks, plugins, swarm };
/** What dockerd lacks, or has only as an experiment or over HTTP/2. */
const NOT_COMPARED = /^(Debug|Docs|Checkpoint|ExecKill|Grpc)/;

const davit = useEngine({ kind: "davit" });
const dockerd = useEngine({ kind: "dockerd" });

test.for(Object.keys(STORIES))("%s: the replies differ only in known ways", { timeout: 600_000 }, async (name) => {
  const story = STORIES[name];
  const differences = [];
  let ours;
  for (const version of VERSIONS) {
    ours = await transcriptOf(story, davit, version);
    const theirs = await transcriptOf(story, dockerd, version);
    expect([...ours.keys()]).toEqual([...theirs.keys()]);
    for (const [request, reply] of ours) {
      const lines = differencesBetween(reply, theirs.get(request)).map((line) => `${version} ${request} → ${line}`);
      differences.push(...lines.filter((line) => !story.unsteady?.test(line)));
    }
  }

  const known = Object.values(KNOWN_DIFFERENCES).flatMap((patterns) => patterns[name] ?? []);
  const possible = Object.values(KNOWN_DIFFERENCES).flatMap((patterns) => patterns.onSomeHosts ?? []);
  const unknown = differences.filter((line) => ![...known, ...possible].some((pattern) => pattern.test(line)));
  expect.soft(unknown, "differences that are not known").toEqual([]);
  const gone = known.filter((pattern) => !differences.some((line) => pattern.test(line)));
  expect.soft(gone, "known differences that are gone").toEqual([]);

  const breaches = Array.from(ours).flatMap(([request, reply]) => breachesOfDocument(request, reply));
  expect.soft(breaches, "replies of the newest version that the document does not allow").toEqual([]);

  const asked = new Set(Array.from(ours.keys(), operationOf));
  const missed = OPERATIONS.filter((operation) => story.covers.includes(operation.tags[0]) && !asked.has(operation));
  const names = missed.map(({ operationId }) => operationId).filter((id) => !NOT_COMPARED.test(id));
  expect(names, "operations that the story leaves out").toEqual([]);
});

test("every kind of operation has a story", () => {
  const covered = Object.values(STORIES).flatMap(({ covers }) => covers);
  const compared = OPERATIONS.filter(({ operationId }) => !NOT_COMPARED.test(operationId));
  expect(new Set(compared.map(({ tags }) => tags[0]))).toEqual(new Set(covered));
});

test("the manual lists exactly the known differences, each with its reason", () => {
  const manual = readFileSync(`${import.meta.dirname}/../../../docs/compatibility.md`, "utf8");
  const table = manual.split("## Differences in replies")[1].split("\n## ")[0];
  const rows = Array.from(table.matchAll(/^\| \*\*(.+?)\*\* +\| \S.* \| \S.* \|$/gm), ([, name]) => name);
  expect(rows).toEqual(Object.keys(KNOWN_DIFFERENCES));
});
