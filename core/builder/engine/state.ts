import type { ContainerConfig } from "#core/api/container-config";
import { type ConfigDraft, variablesOf } from "#core/builder/dockerfile";
import type { HistoryEntry, Image, Layer } from "#core/images";
import { HOST_PLATFORM, type Platform } from "#core/registry";
import type { CacheRecord } from "../cache/records.ts";
import { snapshotOf } from "../cache/step-results.ts";
import type { RemoteLayer } from "./imported-steps.ts";

const DEFAULT_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/** The rest of a container's configuration has no meaning in an image. */
const IMAGE_FIELDS = [
  "User",
  "ExposedPorts",
  "Env",
  "Entrypoint",
  "Cmd",
  "Volumes",
  "WorkingDir",
  "Labels",
  "StopSignal",
  "ArgsEscaped",
  "Healthcheck",
  "OnBuild",
  "Shell",
] as const;

/** A root file system: an image's layers, and the results of steps on top of them. */
export interface LayerStack {
  readonly base?: Layer;
  readonly results: readonly CacheRecord[];
  /** Stands in place of both, for a result that an imported cache has and whose files are not here yet. */
  readonly deferred?: {
    /** As the cache names it. */
    readonly name: string;
    readonly layer?: RemoteLayer;
    /** The digests of the selections that the cache's own build made of it, by request. */
    readonly selections: ReadonlyMap<string, string>;
    materialize(): Promise<LayerStack>;
  };
}

/** Comes before anything that needs the files. */
export const materialized = async (stack: LayerStack): Promise<LayerStack> => stack.deferred?.materialize() ?? stack;

export const STEP_FIELD = "davit.step";
export const INLINE_CACHE_FIELD = "davit.cache";

export interface StepEntry extends HistoryEntry {
  /** A digest of the step and its inputs, by which `--cache-from` recognises it. */
  [STEP_FIELD]?: string;
  /** In the last entry: the steps of the stages that the image was only copied from. */
  [INLINE_CACHE_FIELD]?: unknown;
}

export interface BuildPlatform extends Platform {
  osVersion?: string;
}

/** An image in the making. */
export interface ImageState extends ConfigDraft {
  files: LayerStack;
  platform: BuildPlatform;
  history: StepEntry[];
  /** How many entries of the history came with `origin`. */
  inherited: number;
  /** What ENV and ARG have set; the later one wins. */
  variables: Map<string, string>;
  /** The names that ARG has declared. */
  args: Set<string>;
  /** The image that it began as. */
  origin?: Image;
  /** Of a finished build: `SOURCE_DATE_EPOCH`. */
  epoch?: Date;
}

/** Equal for two file systems only if they hold the same files. */
export const identityOf = ({ base, results, deferred }: LayerStack): string =>
  results.at(-1)?.id ?? deferred?.name ?? base?.chainId ?? "scratch";

export function topSnapshotOf({ base, results }: LayerStack): string {
  const top = results.at(-1);
  return top ? snapshotOf(top) : (base?.snapshot ?? "");
}

/** Only the fields of an image, and only those that are set. */
export function imageFieldsOf(config: Partial<ContainerConfig>): Partial<ContainerConfig> {
  const isSet = (value: unknown) =>
    Boolean(value) && (typeof value !== "object" || Object.keys(value ?? {}).length > 0);
  return Object.fromEntries(IMAGE_FIELDS.filter((name) => isSet(config[name])).map((name) => [name, config[name]]));
}

/** As an image's configuration has them. */
export function platformFieldsOf({ architecture, variant, os, osVersion }: BuildPlatform) {
  return { architecture, variant, os, "os.version": osVersion };
}

/** The start of a stage on an image, or on nothing. */
export function stateOn(from?: { image: Image; layers: Layer[]; history: StepEntry[] }): ImageState {
  const { image, layers = [], history = [] } = from ?? {};
  const config = image ? imageFieldsOf(image.config) : { WorkingDir: "/" };
  if (!config.Env?.some((entry) => entry.startsWith("PATH="))) config.Env = [...(config.Env ?? []), DEFAULT_PATH];
  // Later entries would be paired with the wrong layers if some of these had none.
  const unexplained = layers.length - history.filter((entry) => !entry.empty_layer).length;
  return {
    config,
    author: image?.document.author,
    files: { base: layers.at(-1), results: [] },
    platform: image ? { ...image.platform, osVersion: image.document["os.version"] } : HOST_PLATFORM,
    history: [...history, ...Array.from({ length: unexplained }, () => ({ created: image?.document.created }))],
    inherited: history.length + Math.max(unexplained, 0),
    variables: variablesOf(config.Env),
    args: new Set(),
    origin: image,
  };
}

/** The start of a stage on another one. */
export function copyOf(state: ImageState): ImageState {
  const { config, history, variables, args } = state;
  return {
    ...state,
    hasOwnCmd: false,
    config: { ...config },
    history: [...history],
    variables: new Map(variables),
    args: new Set(args),
  };
}
