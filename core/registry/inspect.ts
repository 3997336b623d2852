import { readJson } from "#core/lib/json";
import { type Descriptor, MAX_CONFIG_BYTES, MEDIA, PlatformDescriptor } from "./manifests.ts";
import { type Reference, withDefaultTag } from "./reference.ts";
import type { Registries, RegistryAccess } from "./registries.ts";

export interface RemoteImage {
  descriptor: Descriptor;
  platforms: NonNullable<Descriptor["platform"]>[];
}

/** What a name stands for in its registry, without fetching any layer. */
export function inspectRemote(
  registries: Registries,
  reference: Reference,
  access: RegistryAccess,
): Promise<RemoteImage> {
  const exact = withDefaultTag(reference);
  const { signal } = access;
  return registries.read(exact, access, async (repository) => {
    const manifest = await repository.manifest(exact.digest ?? exact.tag ?? "", signal);
    const descriptor = { mediaType: manifest.mediaType, digest: manifest.digest, size: manifest.bytes.length };
    if (manifest.kind === "index") {
      return { descriptor, platforms: manifest.manifests.flatMap(({ platform }) => platform ?? []) };
    }
    const { config } = manifest;
    if (config.mediaType !== MEDIA.dockerConfig && config.mediaType !== MEDIA.ociConfig) {
      return { descriptor, platforms: [] };
    }
    const options = { signal, attempts: 2 };
    const platforms = await repository.document("the image config", config, MAX_CONFIG_BYTES, options, platformsIn);
    return { descriptor, platforms };
  });
}

async function platformsIn(config: Buffer): Promise<RemoteImage["platforms"]> {
  try {
    const platform = await readJson(PlatformDescriptor, config);
    return platform.os || platform.architecture ? [platform] : [];
  } catch {
    // The digest is still of use to the caller, and a pull will say what is wrong.
    return [];
  }
}
