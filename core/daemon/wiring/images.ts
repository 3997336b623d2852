import { DOCKER_RELEASE } from "#core/api/version";
import { openStores } from "#core/containerd/stores";
import type { ContainerAccess } from "#core/containers";
import type { Events } from "#core/events";
import { Images } from "#core/images";
import { Registries, type RegistrySettings } from "#core/registry";
import manifest from "#package" with { type: "json" };
import type { BaseServices } from "../base-services.ts";

/** `containers` is for commit, and answers only once start-up is over. */
export async function wireImages(
  { settings, store, containerd, log }: BaseServices,
  { events, containers }: { events: Events; containers(): ContainerAccess },
): Promise<Images> {
  const variable = (name: string) => process.env[name] || process.env[name.toLowerCase()];
  const registrySettings = (): RegistrySettings => ({
    mirrors: settings()["registry-mirrors"],
    insecure: settings()["insecure-registries"],
    certificateFolders: settings()["certs-dirs"],
    proxies: { http: variable("HTTP_PROXY"), https: variable("HTTPS_PROXY"), bypass: variable("NO_PROXY") },
    // Registries tell what a client can do from the Docker release that it names.
    userAgent: `docker/${DOCKER_RELEASE} davit/${manifest.version}`,
  });
  return Images.open({
    store,
    stores: openStores(containerd, settings()["data-root"]),
    registries: new Registries(registrySettings, log),
    events,
    containerOf(reference) {
      const container = containers().get(reference);
      return {
        ...container,
        mountRootfs: () => containers().mountRootfs(container),
        whilePaused: (work) => containers().whilePaused(container, work),
        emit: (action, attributes) => containers().emit(container, action, attributes),
      };
    },
    limits: () => ({
      downloads: settings()["max-concurrent-downloads"],
      uploads: settings()["max-concurrent-uploads"],
      attempts: settings()["max-download-attempts"],
    }),
    log,
  });
}
