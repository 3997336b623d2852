import * as z from "zod";
import { ContainerConfig } from "#core/api/container-config";
import { decodeDocument } from "#core/api/decode";
import { invalid, withContext } from "#core/lib/errors";
import { MAX_CONFIG_BYTES } from "#core/registry";
import { MAX_LAYERS } from "../layers/layer.ts";
import type { ImageDocument } from "./image.ts";

const text = z.string().optional();
const Settings = ContainerConfig.partial().optional();

const Document = z.object({
  architecture: z.string(),
  os: z.string(),
  variant: text,
  "os.version": text,
  created: text,
  author: text,
  comment: text,
  docker_version: text,
  container: text,
  container_config: Settings,
  config: Settings,
  rootfs: z.object({
    type: z.string().min(1, "missing"),
    diff_ids: z.array(z.string().regex(/^sha256:[a-f0-9]{64}$/, "not a sha256 digest")),
  }),
  history: z
    .array(
      z.object({ created: text, created_by: text, author: text, comment: text, empty_layer: z.boolean().optional() }),
    )
    .optional(),
});

/** Reads an image's configuration, and refuses one that could not be stored or run here. */
export async function parseDocument(bytes: Buffer): Promise<ImageDocument> {
  if (bytes.length > MAX_CONFIG_BYTES) {
    throw invalid(`the image config is larger than the limit of ${MAX_CONFIG_BYTES} bytes`);
  }
  let document: ImageDocument;
  try {
    document = await decodeDocument(Document, bytes.toString());
  } catch (error) {
    throw withContext("invalid image config", error);
  }
  const { os, rootfs, history = [] } = document;
  if (os && os.toLowerCase() !== "linux")
    throw invalid(`image operating system "${os}" cannot be used on this platform`);
  if (rootfs.diff_ids.length > MAX_LAYERS)
    throw invalid(`max depth exceeded: an image has at most ${MAX_LAYERS} layers`);
  if (history.filter((step) => !step.empty_layer).length > rootfs.diff_ids.length) {
    throw invalid("invalid image config: too many non-empty layers in History section");
  }
  return document;
}
