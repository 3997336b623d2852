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
    const bytes = await repository.document("the image config", config, MAX_CONFIG_BYTES, { signal, attempts: 2 });
    return { descriptor, platforms: platformsIn(bytes) };
  });
}

function platformsIn(config: Buffer): RemoteImage["platforms"] {
  try {
    const platform = PlatformDescriptor.parse(JSON.parse(config.toString()));
    return platform.os || platform.architecture ? [platform] : [];
  } catch {
    // The digest is still of use to the caller, and a pull will say what is wrong.
    return [];
  }
}
