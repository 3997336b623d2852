import { NEVER } from "#core/api/common";
import type { HistoryResponseItem, ImageInspect, ImageSummary } from "#core/api/images";
import { SNAPSHOTTER } from "#core/containerd";
import { invalid } from "#core/lib/errors";
import { Filters } from "#core/lib/filters";
import { type Glob, parsePathGlob } from "#core/lib/glob";
import type { ImageDeps } from "./deps.ts";
import { createdMs, type Image } from "./metadata/image.ts";
import { lineageOf, lookUp } from "./metadata/lookup.ts";
import { isTagName, repositoryOf } from "./metadata/names.ts";

type ViewDeps = Pick<ImageDeps, "imageStore" | "layers">;

export interface ListOptions {
  /** Includes the unnamed images that others are built on. */
  all?: boolean;
  sharedSize?: boolean;
  filters?: Filters<"before" | "since" | "until" | "dangling" | "label" | "reference">;
}

/** For each character of a pattern or a name. */
const PARSING_STEPS = 50;

const seconds = (milliseconds: number) => Math.floor(milliseconds / 1000);

const splitNames = (names: string[]) => ({
  RepoTags: names.filter(isTagName),
  RepoDigests: names.filter((name) => !isTagName(name)),
});

/** Newest first. With a `reference` filter, an image shows only the names that match. */
export function list(deps: ViewDeps, { all, sharedSize, filters = new Filters() }: ListOptions): ImageSummary[] {
  const { imageStore } = deps;
  const dangling = filters.boolean("dangling");
  const patterns = filters.get("reference").map((pattern) => {
    filters.spend(PARSING_STEPS * pattern.length);
    return parseReferenceFilter(pattern);
  });
  const test = (glob: Glob, text: string) => {
    const matched = glob.test(text);
    filters.spend(glob.steps + text.length);
    return matched;
  };
  const matches = (name: string) => patterns.some((glob) => test(glob, name) || test(glob, repositoryOf(name)));
  const images = imageStore.all();
  const timesOf = (name: "before" | "since") =>
    filters
      .get(name)
      .map((other) => {
        filters.spend(PARSING_STEPS * other.length + images.length);
        return lookUp(imageStore, other).image;
      })
      .map(createdNs);
  const until = filters.timestamp("until");
  const before = [...timesOf("before"), ...(until === undefined ? [] : [until])];
  const since = timesOf("since");
  const shared = sharedSize ? sharedSizes(deps) : undefined;

  const rows = images.flatMap((image) => {
    filters.spend(before.length + since.length);
    const created = createdNs(image);
    if (before.some((time) => created >= time) || since.some((time) => created <= time)) return [];
    if (!filters.matchesLabels(image.config.Labels)) return [];
    const everyName = imageStore.namesOf(image.id);
    const names = patterns.length > 0 ? everyName.filter(matches) : everyName;
    const isParent = imageStore.childrenOf(image.id).length > 0;
    if (dangling && (isParent || everyName.some(isTagName))) return [];
    if (names.length === 0 && (patterns.length > 0 || dangling === false || (isParent && !all))) return [];
    return { image, names, created };
  });
  rows.sort((a, b) => Number(b.created - a.created));
  return rows.map(({ image, names }) => ({
    Containers: imageStore.holdersOf(image.id).length,
    Created: seconds(createdMs(image)),
    Id: image.id,
    Labels: image.config.Labels ?? null,
    ParentId: imageStore.find(image.parent)?.id ?? "",
    ...splitNames(names),
    SharedSize: shared?.(image) ?? -1,
    Size: image.size,
  }));
}

/** Steps of one build can be less than a millisecond apart. */
function createdNs(image: Image): bigint {
  const finer = /\.\d{3}(\d{1,6})/.exec(image.document.created ?? "")?.[1] ?? "";
  return BigInt(createdMs(image)) * 1_000_000n + BigInt(finer.padEnd(6, "0"));
}

/** Intermediate images do not count as sharers, or every built image would share all that it has. */
function sharedSizes({ imageStore, layers }: ViewDeps): (image: Image) => number {
  const users = new Map<string, number>();
  for (const { id, top } of imageStore.all()) {
    if (imageStore.namesOf(id).length === 0 && imageStore.childrenOf(id).length > 0) continue;
    for (const { chainId } of layers.stackOf(top)) users.set(chainId, (users.get(chainId) ?? 0) + 1);
  }
  return ({ top }) =>
    layers.stackOf(top).reduce((sum, { chainId, size }) => sum + ((users.get(chainId) ?? 0) > 1 ? size : 0), 0);
}

export function inspect({ imageStore }: ViewDeps, image: Image): ImageInspect {
  const { document, config, platform } = image;
  const { diff_ids: layers, type } = document.rootfs;
  return {
    Id: image.id,
    ...splitNames(imageStore.namesOf(image.id)),
    Parent: imageStore.find(image.parent)?.id ?? "",
    Comment: document.comment || document.history?.at(-1)?.comment || "",
    Created: document.created || undefined,
    DockerVersion: document.docker_version ?? "",
    Author: document.author ?? "",
    Architecture: document.architecture,
    Variant: document.variant || undefined,
    Os: platform.os,
    OsVersion: document["os.version"] || undefined,
    Size: image.size,
    GraphDriver: { Data: null, Name: SNAPSHOTTER },
    RootFS: { Type: type, Layers: layers.length > 0 ? layers : undefined },
    Metadata: { LastTagTime: image.taggedAt ?? NEVER },
    Config: {
      ArgsEscaped: config.ArgsEscaped || undefined,
      Cmd: config.Cmd ?? null,
      Entrypoint: config.Entrypoint ?? null,
      Env: config.Env ?? null,
      ExposedPorts: config.ExposedPorts,
      Healthcheck: config.Healthcheck,
      Labels: config.Labels ?? null,
      OnBuild: config.OnBuild ?? null,
      Shell: config.Shell,
      StopSignal: config.StopSignal || undefined,
      User: config.User ?? "",
      Volumes: config.Volumes ?? null,
      WorkingDir: config.WorkingDir ?? "",
    },
  };
}

/** Newest step first. Only steps that were made on this host have an image of their own. */
export function history({ imageStore, layers }: ViewDeps, image: Image): HistoryResponseItem[] {
  const sizes = layers.stackOf(image.top).map(({ size }) => size);
  const steps = (image.document.history ?? []).map((step) => ({ step, size: step.empty_layer ? 0 : sizes.shift() }));
  // A build can add several steps to its parent, so an ancestor is placed by the length of its own history.
  const lineage = [...lineageOf(imageStore, image.id)].reverse();
  const idsByLength = new Map(lineage.map(({ id, document }) => [document.history?.length, id]));
  return steps.reverse().map(({ step, size }, age) => {
    const id = idsByLength.get(steps.length - age);
    const tags = id ? imageStore.namesOf(id).filter(isTagName) : [];
    return {
      Comment: step.comment ?? "",
      Created: seconds(Date.parse(step.created ?? "") || 0),
      CreatedBy: step.created_by ?? "",
      Id: id ?? "<missing>",
      Size: size ?? 0,
      Tags: tags.length > 0 ? tags : null,
    };
  });
}

function parseReferenceFilter(pattern: string): Glob {
  const glob = parsePathGlob(pattern);
  if (!glob) throw invalid(`invalid filter 'reference=${pattern}': syntax error in pattern`);
  return glob;
}
