import { parseInSteps } from "#core/api/decode";
import type { Image, Images } from "#core/images";
import { ignoreKind, messageOf, withContext } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import {
  cpuPlatform,
  familiarName,
  formatPlatform,
  type Platform,
  parseReference,
  withDefaultTag,
} from "#core/registry";
import type { BuildCache } from "../cache/build-cache.ts";
import type { BuildJob } from "../job.ts";
import type { StepProgress } from "../progress.ts";
import type { BuildRequest, NamedImage } from "../request.ts";
import { targetPlatformOf } from "./platforms.ts";
import { type ImageState, type StepEntry, stateOn } from "./state.ts";

const isImageId = (name: string) => /^(sha256:)?[0-9a-f]{64}$/.test(name);

/** Finds or pulls the images that one build names, and keeps their layers until it ends. */
export class BaseImages {
  readonly #images: Images;
  readonly #cache: BuildCache;
  readonly #job: BuildJob;
  readonly #request: BuildRequest;
  readonly #found = new Map<string, Promise<ImageState>>();

  constructor({ images, cache }: { images: Images; cache: BuildCache }, job: BuildJob, request: BuildRequest) {
    this.#images = images;
    this.#cache = cache;
    this.#job = job;
    this.#request = request;
  }

  /** A name means the same image for one platform throughout the build. No platform means the host's. */
  get(named: NamedImage, platform: Platform | undefined, step: StepProgress): Promise<ImageState> {
    const key = JSON.stringify([named.image, platform && formatPlatform(platform)]);
    const found = this.#found.get(key) ?? this.#obtain(named, platform, step);
    this.#found.set(key, found);
    return found;
  }

  /** A missing one only makes the build slower. */
  async forCache(name: string, step: StepProgress): Promise<ImageState | undefined> {
    try {
      const platform = targetPlatformOf(this.#request);
      const local = await this.#local(name, platform);
      return local || this.#request.cacheFromMode === "only"
        ? local
        : await this.#pull({ image: name }, platform, step);
    } catch (error) {
      this.#job.signal.throwIfAborted();
      step.warn(`cannot use ${name} as a cache: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** The start of a stage on an image of the store. */
  adopt(image: Image): Promise<ImageState> {
    return this.#stateOn(image, this.#images.configOf(image.id));
  }

  async #obtain(named: NamedImage, platform: Platform | undefined, step: StepProgress): Promise<ImageState> {
    const { image: name, layout } = named;
    try {
      const local = isImageId(name) || !(this.#request.pull || layout) ? await this.#local(name, platform) : undefined;
      if (local?.origin) this.#noteMaterial(name, local.origin, this.#images.namesOf(local.origin.id));
      return local || (await this.#pull(named, platform, step));
    } catch (error) {
      this.#job.signal.throwIfAborted();
      throw withContext(name, error);
    }
  }

  async #local(name: string, platform: Platform | undefined): Promise<ImageState | undefined> {
    // The classic builder takes a local image of any platform, unless one is asked for.
    const wanted = platform ?? (this.#request.isClassic ? undefined : await cpuPlatform());
    try {
      return await this.adopt(this.#images.resolve(name, wanted && formatPlatform(wanted)));
    } catch (error) {
      return ignoreKind("notFound")(error);
    }
  }

  async #pull(
    { image: name, layout }: NamedImage,
    platform: Platform | undefined,
    step: StepProgress,
  ): Promise<ImageState> {
    const reference = withDefaultTag(parseReference(name));
    const { client, isClassic, pull, buildsNothing } = this.#request;
    const { signal, workspace } = this.#job;
    const credentials = layout ? {} : await client.credentials(reference.domain);
    const options = { platform, preferBaseline: true, credentials, report: step.pulling.bind(step), signal };
    if (isClassic) {
      const [image] = await this.#images.pull(reference, options);
      return this.adopt(this.#images.resolve(image?.id ?? name, platform && formatPlatform(platform)));
    }
    const fetched = await this.#images.fetch(reference, workspace, {
      ...options,
      source: layout,
      trustsStoredDigest: !pull,
      configOnly: buildsNothing,
    });
    if (!buildsNothing) await this.#cache.bases.keep(this.#job, fetched);
    this.#noteMaterial(name, fetched.image, [fetched.byDigest], layout && "oci");
    return this.#stateOn(fetched.image, Buffer.from(fetched.originals.config, "base64"));
  }

  /** As a package URL. An image that no registry has given a digest is known by its ID. */
  #noteMaterial(name: string, { id, platform }: Image, names: readonly string[], type = "docker"): void {
    if (isImageId(name)) {
      this.#job.materials.set(id, id);
      return;
    }
    const reference = withDefaultTag(parseReference(name));
    const repository = familiarName(reference);
    const digest = reference.digest ?? names.find((each) => each.startsWith(`${repository}@`))?.split("@")[1] ?? id;
    const version = reference.tag ?? digest;
    const uri = `pkg:${type}/${repository.replace(":", "%3A")}@${version}?platform=${encodeURIComponent(formatPlatform(platform))}`;
    this.#job.materials.set(uri, digest);
  }

  async #stateOn(image: Image, configBytes: Buffer): Promise<ImageState> {
    this.#job.workspace.keep(image.top);
    // The parsed document lacks the marks that earlier builds left in the history.
    const config = await runSliced(parseInSteps(configBytes.toString()));
    const { history } = config as { history?: (StepEntry | null)[] | null };
    const layers = this.#images.layers.stackOf(image.top);
    return stateOn({ image, layers, history: (history ?? []).map((entry) => entry ?? {}) });
  }
}
