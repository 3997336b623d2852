import type { Duplex } from "node:stream";
import type { HostConfig } from "#core/api/host-config";
import type { Dockerfile, Stage } from "#core/builder/dockerfile";
import type { Image } from "#core/images";
import type { Credentials, PullSource } from "#core/registry";
import type { ImageState, LayerStack } from "./engine/state.ts";
import type { StepLog } from "./engine/step-log.ts";
import type { BuildFolder } from "./job.ts";
import type { RemoteCache } from "./remote-cache/import.ts";

/** Files that COPY and bind mounts can read. */
export interface FileSource {
  /** Set when the files can never change, so that what was learned about them can be kept. */
  identity?: string;
  /** Set for a stage or an image. */
  stack?: LayerStack;
  /** Whether its files keep their owners when they are copied. Those of a client become root's. */
  keepsOwners: boolean;
  /** Set for a source that fetches only some paths. They may have wildcards, and `open` waits for them. */
  willRead?(paths: readonly string[]): void;
  /** Set for a source whose client leaves out what these patterns match. */
  excludes?(): Promise<readonly string[]>;
  /** Gives the same files each time. */
  open(): Promise<BuildFolder>;
}

/** A pattern that matches just this path. */
export const asPattern = (path: string): string => path.replace(/[*?[\\]/g, "\\$&");

export interface NamedImage {
  image: string;
  /** Set if it is in an OCI layout of the client's. */
  layout?: PullSource;
}

/** What `--build-context` puts in the place of a stage or an image. */
export type NamedContext = { files: FileSource } | NamedImage | { built: ImageState };

/** What a build may ask of whoever started it. */
export interface BuildClient {
  credentials(domain: string): Promise<Credentials>;
  /** Undefined if the client has none with this ID. */
  secret(id: string): Promise<Uint8Array | undefined>;
  /** Gives a way to connect a socket to one of the client's SSH agents, if it offers that one. */
  sshAgent(id: string): Promise<((socket: Duplex) => Promise<void>) | undefined>;
}

export interface BuildOptions {
  /** Follows the rules of dockerd's classic builder where they differ from BuildKit's. */
  isClassic: boolean;
  /** Empty for the last stage. */
  target: string;
  args: ReadonlyMap<string, string>;
  labels: Readonly<Record<string, string>>;
  /** For all stages, or for those named. */
  noCache: boolean | readonly string[];
  pull: boolean;
  /** Empty for the host's. */
  platform: string;
  /** Images whose layers may stand in for steps. */
  cacheFrom: readonly string[];
  /** `only` ignores the local cache when there are such images; `fetch` also pulls those that are missing. */
  cacheFromMode: "only" | "fetch";
  /** The network and limits of RUN steps. */
  hostConfig: Partial<HostConfig>;
  hostname?: string;
  /** Whether `RUN --network=host` is allowed. */
  allowsHostNetwork: boolean;
}

export interface BuildRequest extends BuildOptions {
  dockerfile: Dockerfile;
  context: FileSource;
  namedContexts: ReadonlyMap<string, NamedContext>;
  client: BuildClient;
  /** The result will become an image, so its layers are packed while later steps run. */
  packsLayers: boolean;
  /** Only dry runs follow, so no image's layers are fetched. */
  buildsNothing?: boolean;
  /** Makes an image of each stage before the target. Later stages stand on that image, and so inherit no ARG. */
  saveStage?(stage: Stage, state: ImageState): Promise<Image>;
  remoteCaches?: readonly RemoteCache[];
  /** Receives the steps, for a cache export. */
  stepLog?: StepLog;
}
