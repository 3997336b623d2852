import { parseTag } from "#core/images";
import { fullName, parseReference } from "#core/registry";
import type { Engine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import type { Job } from "../job.ts";
import { type Progress, type StepProgress, showing } from "../progress.ts";
import { counted } from "../sources/remote.ts";
import { lacking } from "./options.ts";
import type { Session } from "./session.ts";

export interface Exporter {
  type: string;
  attributes: Record<string, string>;
}

export interface ExportParts {
  engine: Engine;
  job: Job;
  progress: Progress;
  session(): Promise<Session>;
  epoch?: string;
}

/** `push` is carried out by buildx, and an image in the store is always loaded and unpacked. */
const KNOWN_ATTRIBUTES = ["name", "push", "unpack", "load", "store", "dest", "source-date-epoch"];
const TITLES = new Map([
  ["moby", "exporting to image"],
  ["local", "exporting to client directory"],
  ["tar", "exporting to client tarball"],
]);

const namesOf = ({ attributes }: Exporter) => attributes.name?.split(",").filter(Boolean) ?? [];

/** Refuses what would fail only after the build. */
export function checkExporter(exporter: Exporter): void {
  if (!TITLES.has(exporter.type)) throw lacking(`the ${exporter.type} exporter`);
  if (exporter.type === "moby") for (const name of namesOf(exporter)) parseTag(name);
}

/** Gives the facts that buildx puts into `--iidfile` and `--metadata-file`. */
export function runExporter(
  exporter: Exporter,
  index: number,
  state: ImageState,
  parts: ExportParts,
): Promise<Record<string, string>> {
  const { engine, job, progress, session } = parts;
  return showing(progress, TITLES.get(exporter.type) ?? "", async (task) => {
    for (const name of Object.keys(exporter.attributes)) {
      if (!KNOWN_ATTRIBUTES.includes(name)) task.warn(`the output option ${name} has no effect with this builder`);
    }
    if (exporter.type === "moby") return toImage(exporter, state, task, parts);

    const { tree } = await engine.filesOf(job, state).open([]);
    const client = await session();
    if (exporter.type === "tar")
      await client.writeFile(index, counted(tree.pack("/"), task, "sending tarball"), job.signal);
    else await client.writeFolder(index, tree, (bytes) => task.activity("copying files", bytes), job.signal);
    return {};
  });
}

async function toImage(exporter: Exporter, state: ImageState, task: StepProgress, parts: ExportParts) {
  const tags = namesOf(exporter);
  task.activity("exporting layers");
  const epoch = exporter.attributes["source-date-epoch"] ?? parts.epoch;
  const { id } = await parts.engine.exportImage(parts.job, state, { tags, epoch });
  task.activity(`writing image ${id}`);
  const names = tags.map(parseReference).map((name) => fullName(name) + (name.tag ? `:${name.tag}` : ""));
  for (const name of names) task.activity(`naming to ${name}`);
  return {
    "containerimage.config.digest": id,
    "containerimage.digest": id,
    ...(names.length > 0 && { "image.name": names.join(",") }),
  };
}
