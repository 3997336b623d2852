import type { ContainerAccess } from "#core/containers";
import type { Events } from "#core/events";
import type { ContainerFiles } from "#core/files";
import type { Images } from "#core/images";
import type { Mounts } from "#core/mounts";
import type { Networks } from "#core/networks";
import type { Volumes } from "#core/volumes";
import type { Foundation } from "../foundation.ts";
import { pending } from "./pending.ts";

export async function wireStorage(
  _foundation: Foundation,
  _uses: { events: Events; images: Images },
): Promise<{ volumes: Volumes; mounts: Mounts }> {
  return { volumes: pending("volumes"), mounts: pending("mounts") };
}

export function wireFiles(
  _foundation: Foundation,
  _uses: { containers: ContainerAccess; mounts: Mounts; networks: Networks },
): ContainerFiles {
  return pending("files");
}
