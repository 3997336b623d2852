import { parseTag } from "#core/images";
import type { Tree } from "#core/lib/archive";
import { stopwatch } from "#core/lib/timing";
import type { BuildEngine } from "../engine/engine.ts";
import { nanosecondsOf, parseEpoch, withTimes } from "../engine/epoch.ts";
import { formatBuildPlatform } from "../engine/platforms.ts";
import type { ImageState } from "../engine/state.ts";
import type { BuildJob } from "../job.ts";
import { type BuildProgress, withByteProgress, withProgress } from "../progress.ts";
import type { CacheConfig } from "../remote-cache/config.ts";
import { namesOf, toImageArchive, toImageStore } from "./image-exporters.ts";
import { isTrue, notSupported } from "./options.ts";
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
  /** Files go into a folder that is named after their platform, unless an exporter says otherwise. */
  splitsPlatforms?: boolean;
  inlineCache?: CacheConfig;
}

/** An image in the store is always loaded and unpacked. */
const KNOWN_ATTRIBUTES = [
  "name",
  "push",
  "unpack",
  "load",
  "store",
  "dest",
  "tar",
  "source-date-epoch",
  "rewrite-timestamp",
  "platform-split",
];
const TITLES = new Map([
  ["moby", "exporting to image"],
  ["image", "exporting to image"],
  ["docker", "exporting to docker image format"],
  ["oci", "exporting to oci image format"],
  ["local", "exporting to client directory"],
  ["tar", "exporting to client tarball"],
]);

/** buildx says `moby` where other clients of BuildKit say `image`. */
const storesImage = ({ type }: Exporter) => type === "moby" || type === "image";
export const makesImage = ({ type }: Exporter): boolean => ["moby", "image", "docker", "oci"].includes(type);

/** Refuses what would fail only after the build. */
export function checkExporter(exporter: Exporter): void {
  if (!TITLES.has(exporter.type)) throw notSupported(`the ${exporter.type} exporter`);
  parseEpoch(exporter.attributes["source-date-epoch"]);
  if (makesImage(exporter)) for (const name of namesOf(exporter)) parseTag(name);
}

async function filesToExport({ attributes }: Exporter, state: ImageState, deps: ExportDeps): Promise<Tree> {
  const { engine, job, splitsPlatforms } = deps;
  const { tree } = await engine.filesOf(job, state).open();
  if (!isTrue(attributes["platform-split"] ?? `${splitsPlatforms}`)) return tree;
  const split = await job.folder();
  await tree.copy("/", split.tree, "/", {
    as: formatBuildPlatform(state.platform).replaceAll("/", "_"),
    signal: job.signal,
  });
  return split.tree;
}

/** Gives the values that buildx puts into `--iidfile` and `--metadata-file`. */
export function runExporter(
  exporter: Exporter,
  index: number,
  state: ImageState,
  deps: ExportDeps,
): Promise<Record<string, string>> {
  const { job, progress, session } = deps;
  return withProgress(progress, TITLES.get(exporter.type) ?? "", async (task) => {
    for (const name of Object.keys(exporter.attributes)) {
      if (!KNOWN_ATTRIBUTES.includes(name)) task.warn(`the output option ${name} has no effect with this builder`);
    }
    if (storesImage(exporter)) return toImageStore(exporter, state, task, deps);
    if (makesImage(exporter)) return toImageArchive(exporter, { index, state }, task, deps);

    const elapsed = stopwatch();
    const tree = await filesToExport(exporter, state, deps);
    const client = await session();
    const asked = exporter.attributes["source-date-epoch"];
    const epoch = asked === undefined ? state.epoch : parseEpoch(asked);
    const modified = epoch && nanosecondsOf(epoch);
    if (exporter.type === "tar") {
      const tar = modified === undefined ? tree.pack("/") : withTimes(tree.pack("/"), () => modified);
      await client.writeFile(index, withByteProgress(tar, task, "sending tarball"), job.signal);
    } else {
      const onSent = (bytes: number) => task.activity("copying files", bytes);
      await client.writeFolder(index, { tree, modified }, onSent, job.signal);
    }
    job.log.debug({ exporter: exporter.type, durationMs: elapsed() }, "build exported");
    return {};
  });
}
