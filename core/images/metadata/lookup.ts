import { notFound } from "#core/lib/errors";
import {
  familiarString,
  formatPlatform,
  matchesPlatform,
  type Platform,
  parsePlatform,
  parseReference,
  withDefaultTag,
} from "#core/registry";
import type { Image } from "./image.ts";
import type { ImageStore } from "./image-store.ts";

/** Finds an image by ID, name, digest or ID prefix, in that order. `name` is set when it was found by one. */
export function lookUp(imageStore: ImageStore, text: string): { image: Image; name?: string } {
  const hex = /^(?:sha256:)?([a-f0-9]{1,64})$/.exec(text)?.[1];
  const name = hex?.length === 64 ? undefined : familiarString(withDefaultTag(parseReference(text)));
  const named = name && imageStore.named(name);
  if (named) return { image: named, name };

  const [image, another] = name
    ? imageStore.all().filter(({ id }) => hex && id.startsWith(hex, 7))
    : [imageStore.find(`sha256:${hex}`)];
  if (image && !another) return { image };
  throw notFound(`No such image: ${name ?? `sha256:${hex}`}`);
}

/** As `lookUp`, but an image of another platform counts as missing, so that the client pulls the right one. */
export function lookUpFor(imageStore: ImageStore, text: string, platform: string | undefined): Image {
  const wanted = platform ? parsePlatform(platform) : undefined;
  const { image } = lookUp(imageStore, text);
  if (!wanted || matchesPlatform(image.platform, wanted)) return image;
  throw notFound(describePlatformMismatch(text, image, wanted));
}

export function describePlatformMismatch(reference: string, image: Image, wanted: Platform): string {
  const [have, want] = [image.platform, wanted].map(formatPlatform);
  return `image with reference ${reference} was found but its platform (${have}) does not match the specified platform (${want})`;
}

/** An image and those that it was built on, nearest first. */
export function* lineageOf(imageStore: ImageStore, id: string): Generator<Image> {
  for (let image = imageStore.findEvenRemoved(id); image; image = imageStore.find(image.parent)) yield image;
}
