import type { ImageDeps } from "../deps.ts";
import { parseDocument } from "../metadata/document.ts";
import type { Image } from "../metadata/image.ts";
import { parseTag } from "../metadata/names.ts";
import { register } from "../metadata/registration.ts";

export interface CreateOptions {
  /** The ID of the image that it was built on. */
  parent?: string;
  tags?: readonly string[];
  /** Of the event that tells of it. */
  action?: "create" | "import";
}

/** Records a new image and its tags in one step, so that a prune never sees it without them. */
export async function create({ imageStore, emit }: ImageDeps, config: Buffer, options: CreateOptions): Promise<Image> {
  const { parent, tags = [], action = "create" } = options;
  const names = tags.map((tag) => parseTag(tag));
  const taggedAt = names.length > 0 ? new Date().toISOString() : undefined;
  const image = await register(imageStore, { config, document: await parseDocument(config), parent, names, taggedAt });
  if (action === "create") emit(action, image.id, image.id, image);
  for (const name of names) emit("tag", image.id, name, image);
  if (action === "import") emit(action, image.id, image.id, image);
  return image;
}
