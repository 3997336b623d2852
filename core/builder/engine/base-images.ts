import { parseInSteps } from "#core/api/decode";
import type { Image, Images } from "#core/images";
import { ignoreKind, messageOf, unsupported, withContext } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import {
  cpuPlatform,
  formatPlatform,
  HOST_PLATFORM,
  parsePlatform,
  parseReference,
  withDefaultTag,
} from "#core/registry";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest } from "../request.ts";
import { type ImageState, type StepEntry, stateOn } from "./state.ts";

export function requireHostPlatform(text: string): void {
  const { os, architecture } = parsePlatform(text);
  if (os === HOST_PLATFORM.os && architecture === HOST_PLATFORM.architecture) return;
  throw unsupported(
    `cannot build for the platform ${text} on ${formatPlatform(HOST_PLATFORM)}: use a BuildKit builder from \`docker buildx create\` for it`,
  );
}

/** Finds or pulls the images that one build names, and keeps their layers until it ends. */
export class BaseImages {
  readonly #images: Images;
  readonly #job: BuildJob;
  readonly #request: BuildRequest;
  readonly #found = new Map<string, Promise<ImageState>>();

  constructor(images: Images, job: BuildJob, request: BuildRequest) {
    this.#images = images;
    this.#job = job;
    this.#request = request;
  }

  /** A name means the same image throughout the build. */
  get(name: string, step: StepProgress): Promise<ImageState> {
    const found = this.#found.get(name) ?? this.#obtain(name, step);
    this.#found.set(name, found);
    return found;
  }

  /** A missing one only makes the build slower. */
  async forCache(name: string, step: StepProgress): Promise<ImageState | undefined> {
    try {
      const local = await this.#local(name);
      return local || this.#request.cacheFromMode === "only" ? local : await this.#pull(name, step);
    } catch (error) {
      this.#job.signal.throwIfAborted();
      step.warn(`cannot use ${name} as a cache: ${messageOf(error)}`);
      return undefined;
    }
  }

  async #obtain(name: string, step: StepProgress): Promise<ImageState> {
    const isId = /^(sha256:)?[0-9a-f]{64}$/.test(name);
    try {
      return ((isId || !this.#request.pull) && (await this.#local(name))) || (await this.#pull(name, step));
    } catch (error) {
      this.#job.signal.throwIfAborted();
      throw withContext(name, error);
    }
  }

  async #local(name: string): Promise<ImageState | undefined> {
    try {
      const platform = this.#request.platform || formatPlatform(await cpuPlatform());
      return await this.#adopt(this.#images.resolve(name, platform));
    } catch (error) {
      return ignoreKind("notFound")(error);
    }
  }

  async #pull(name: string, step: StepProgress): Promise<ImageState> {
    const reference = withDefaultTag(parseReference(name));
    const { platform, client } = this.#request;
    const [image] = await this.#images.pull(reference, {
      platform: platform ? parsePlatform(platform) : undefined,
      preferBaseline: true,
      credentials: await client.credentials(reference.domain),
      report: (message) => step.pulling(message),
      signal: this.#job.signal,
    });
    const state = await this.#adopt(this.#images.resolve(image?.id ?? name));
    requireHostPlatform(formatPlatform(state.platform));
    return state;
  }

  async #adopt(image: Image): Promise<ImageState> {
    this.#job.workspace.keep(image.top);
    // The parsed document lacks the marks that earlier builds left in the history.
    const config = await runSliced(parseInSteps(this.#images.configOf(image.id).toString()));
    const { history } = config as { history?: (StepEntry | null)[] | null };
    const layers = this.#images.layers.stackOf(image.top);
    return stateOn({ image, layers, history: (history ?? []).map((entry) => entry ?? {}) });
  }
}
