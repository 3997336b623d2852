import type { ContainerSummary } from "#core/api/container-views";
import type { NetworkSettings } from "#core/api/endpoints";
import { mapLimited } from "#core/lib/concurrency";
import type { ContainerDeps } from "../deps.ts";
import { type Container, commandOf } from "../record.ts";
import { sizesOf } from "./sizes.ts";
import { statusText } from "./status-text.ts";

type Deps = Pick<ContainerDeps, "images" | "mounts" | "networks" | "rootfs">;

/** The fields that can change while the container's record and network settings stay the same. */
type UncachedField = "Names" | "Image" | "Status";

/** Containers as the list shows them. */
export class Summaries {
  readonly #deps: Deps;
  readonly #cache = new WeakMap<Container, { settings: NetworkSettings; text: string }>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async withSizes(containers: Container[]): Promise<ContainerSummary[]> {
    const fleeting = this.#uncachedFields();
    const summaries = containers.map((container) => ({
      container,
      ...this.#cacheableFields(container),
      ...fleeting(container),
    }));
    return mapLimited(summaries, 4, async ({ container, ...summary }) => ({
      ...summary,
      ...(await sizesOf(this.#deps, container)),
    }));
  }

  /** The list as JSON. Dashboards ask for it every second, so each container's lasting part is written once. */
  serialize(containers: Container[]): string {
    const fleeting = this.#uncachedFields();
    const entries = containers.map((container) => {
      const settings = this.#deps.networks.settingsOf(container.id);
      let cached = this.#cache.get(container);
      if (cached?.settings !== settings) {
        cached = { settings, text: JSON.stringify(this.#cacheableFields(container)).slice(0, -1) };
        this.#cache.set(container, cached);
      }
      return `${cached.text},${JSON.stringify(fleeting(container)).slice(1)}`;
    });
    return `[${entries.join(",")}]`;
  }

  #cacheableFields(container: Container): Omit<ContainerSummary, UncachedField> {
    const { id, imageId, created, config, hostConfig, state } = container;
    const { Ports, Networks } = this.#deps.networks.settingsOf(id);
    const [program, ...args] = commandOf(container);
    return {
      Id: id,
      ImageID: imageId,
      Command: [program, ...args.map((word) => (word.includes(" ") ? `'${word}'` : word))].join(" "),
      Created: Math.floor(Date.parse(created) / 1000),
      Ports: listPorts(Ports),
      Labels: config.Labels ?? {},
      State: state.status,
      HostConfig: { NetworkMode: hostConfig.NetworkMode, Annotations: hostConfig.Annotations },
      NetworkSettings: { Networks },
      Mounts: this.#deps.mounts.describe(container.mounts),
    };
  }

  #uncachedFields(): (container: Container) => Pick<ContainerSummary, UncachedField> {
    const { images, networks } = this.#deps;
    const now = Date.now();
    const imageIds = new Map<string, string | undefined>();
    const currentIdOf = (reference: string) => {
      if (!imageIds.has(reference)) {
        try {
          imageIds.set(reference, images.resolve(reference).id);
        } catch {
          // The name has been removed, so the list shows the ID.
          imageIds.set(reference, undefined);
        }
      }
      return imageIds.get(reference);
    };
    return ({ id, name, imageId, config, state }) => ({
      Names: [`/${name}`, ...networks.linkNamesOf(id)],
      // A name that has since moved to another image would mislead.
      Image: currentIdOf(config.Image) === imageId ? config.Image : imageId,
      Status: statusText(state, now),
    });
  }
}

function listPorts(ports: NetworkSettings["Ports"]): ContainerSummary["Ports"] {
  return Object.entries(ports).flatMap(([key, bindings]) => {
    const [port, Type = "tcp"] = key.split("/");
    const exposed = { PrivatePort: Number(port), Type };
    if (!bindings?.length) return [exposed];
    return bindings.map(({ HostIp, HostPort }) => ({ IP: HostIp, ...exposed, PublicPort: Number(HostPort) }));
  });
}
