import { parseTag } from "#core/images";
import { stopwatch } from "#core/lib/timing";
import { fullName, parseReference } from "#core/registry";
import type { BuildEngine } from "../engine/engine.ts";
import type { ImageState } from "../engine/state.ts";
import type { BuildJob } from "../job.ts";
import { type BuildProgress, type StepProgress, withByteProgress, withProgress } from "../progress.ts";
import { notSupported } from "./options.ts";
import type { BuildKitSession } from "./session.ts";

export interface Exporter {
  type: string;
  attributes: Record<string, string>;
}

export interface ExportDeps {
  engine: BuildEngine;
  job: BuildJob;
  progress: BuildProgress;
  session(): Promise<BuildKitSession>;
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
  if (!TITLES.has(exporter.type)) throw notSupported(`the ${exporter.type} exporter`);
  if (exporter.type === "moby") for (const name of namesOf(exporter)) parseTag(name);
}

/** Gives the values that buildx puts into `--iidfile` and `--metadata-file`. */
export function runExporter(
  exporter: Exporter,
  index: number,
  state: ImageState,
  deps: ExportDeps,
): Promise<Record<string, string>> {
  const { engine, job, progress, session } = deps;
  return withProgress(progress, TITLES.get(exporter.type) ?? "", async (task) => {
    for (const name of Object.keys(exporter.attributes)) {
      if (!KNOWN_ATTRIBUTES.includes(name)) task.warn(`the output option ${name} has no effect with this builder`);
    }
    if (exporter.type === "moby") return toImage(exporter, state, task, deps);

    const elapsed = stopwatch();
    const { tree } = await engine.filesOf(job, state).open();
    const client = await session();
    if (exporter.type === "tar")
      await client.writeFile(index, withByteProgress(tree.pack("/"), task, "sending tarball"), job.signal);
    else await client.writeFolder(index, tree, (bytes) => task.activity("copying files", bytes), job.signal);
    job.log.debug({ exporter: exporter.type, durationMs: elapsed() }, "build exported");
    return {};
  });
}

async function toImage(exporter: Exporter, state: ImageState, task: StepProgress, deps: ExportDeps) {
  const tags = namesOf(exporter);
  task.activity("exporting layers");
  const epoch = exporter.attributes["source-date-epoch"] ?? deps.epoch;
  const { id } = await deps.engine.exportImage(deps.job, state, { tags, epoch });
  task.activity(`writing image ${id}`);
  const names = tags.map(parseReference).map((name) => fullName(name) + (name.tag ? `:${name.tag}` : ""));
  for (const name of names) task.activity(`naming to ${name}`);
  return {
    "containerimage.config.digest": id,
    "containerimage.digest": id,
    ...(names.length > 0 && { "image.name": names.join(",") }),
  };
}
