import { ignoreKind } from "#core/lib/errors";
import type { ContainerDeps } from "../deps.ts";
import type { Container } from "../record.ts";

/** The bytes that a container has written, and those together with its image's. */
export async function sizesOf({ images, rootfs }: Pick<ContainerDeps, "images" | "rootfs">, container: Container) {
  const SizeRw = await rootfs.size(container.id);
  // An image that was removed by force no longer has a size to give.
  const image = await Promise.try(() => images.resolve(container.imageId)).catch(ignoreKind("notFound"));
  return { SizeRw, SizeRootFs: SizeRw + (image?.size ?? 0) };
}
