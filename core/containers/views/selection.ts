import { invalid, isKind } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import type { ContainerCatalog } from "../catalog.ts";
import type { ContainerDeps } from "../deps.ts";
import { type Container, isActive } from "../record.ts";

export const LIST_FILTERS = [
  "ancestor",
  "before",
  "expose",
  "exited",
  "health",
  "id",
  "is-task",
  "isolation",
  "label",
  "name",
  "network",
  "publish",
  "since",
  "status",
  "volume",
] as const;

type ListFilters = Filters<(typeof LIST_FILTERS)[number]>;
type Deps = Pick<ContainerDeps, "images" | "mounts" | "networks"> & { catalog: ContainerCatalog };

export interface ListOptions {
  all: boolean;
  /** The newest so many, running or not. */
  limit?: number;
  filters: ListFilters;
}

const CHOICES = {
  status: /^(created|running|paused|restarting|removing|exited|dead)$/,
  health: /^(starting|healthy|unhealthy|none)$/,
  exited: /^-?\d+$/,
};

/** The containers that a list request asks for, newest first. */
export async function selectContainers(deps: Deps, { all, limit = 0, filters }: ListOptions): Promise<Container[]> {
  let containers = deps.catalog.all();
  for (const name of ["before", "since"] as const) {
    for (const reference of filters.get(name)) {
      const everyone = deps.catalog.all();
      const place = everyone.indexOf(deps.catalog.get(reference));
      const kept = new Set(name === "before" ? everyone.slice(place + 1) : everyone.slice(0, place));
      containers = containers.filter((container) => kept.has(container));
    }
  }
  const includesStopped = all || limit > 0 || filters.has("status");
  const matches = matcherFor(deps, filters);
  // One may be removed while a long selection pauses.
  const exists = ({ id }: Container) => deps.catalog.find(id) !== undefined;
  const passes = (container: Container) =>
    (includesStopped || isActive(container)) && exists(container) && matches(container);
  await filters.compile("name");
  const selected = (await filters.select(containers, passes)).filter(exists);
  return limit > 0 ? selected.slice(0, limit) : selected;
}

function matcherFor({ images, mounts, networks }: Deps, filters: ListFilters): (container: Container) => boolean {
  for (const name of ["status", "health", "exited"] as const) {
    const wrong = filters.get(name).find((value) => !CHOICES[name].test(value));
    if (wrong !== undefined) throw invalid(`invalid filter '${name}=${wrong}'`);
  }
  const isTask = filters.boolean("is-task");
  const ancestors = filters.get("ancestor").flatMap((reference) => {
    try {
      return [images.resolve(reference).id];
    } catch (error) {
      if (isKind(error, "notFound") || isKind(error, "invalid")) return [];
      throw error;
    }
  });
  const exposed = filters.get("expose").map((text) => portMatcher("expose", text));
  const published = filters.get("publish").map((text) => portMatcher("publish", text));

  const hasPort = ({ id }: Container) =>
    Object.entries(networks.settingsOf(id).Ports).some(([key, bindings]) => {
      const [port, protocol = "tcp"] = key.split("/");
      return (
        exposed.some((matches) => matches(Number(port), protocol)) ||
        published.some((matches) => bindings?.some(({ HostPort }) => matches(Number(HostPort), protocol)))
      );
    });

  return (container) => {
    const { id, name, imageId, config, state } = container;
    return (
      filters.matchesLabels(config.Labels) &&
      filters.equals("status", state.status) &&
      filters.equals("health", state.health?.Status ?? "none") &&
      filters.equals("isolation", "default") &&
      filters.some("id", (prefix) => id.startsWith(prefix)) &&
      (filters.matches("name", name) || filters.matches("name", `/${name}`)) &&
      filters.some("exited", (code) => state.status === "exited" && state.exitCode === Number(code)) &&
      (isTask === undefined || isTask === Object.hasOwn(config.Labels ?? {}, "com.docker.swarm.task")) &&
      (!filters.has("ancestor") || ancestors.some((ancestor) => images.descendsFrom(imageId, ancestor))) &&
      filters.some("volume", (wanted) =>
        mounts
          .describe(container.mounts)
          .some(({ Name, Source, Destination }) => [Name || Source, Destination].includes(wanted)),
      ) &&
      filters.some("network", (wanted) =>
        Object.entries(networks.settingsOf(id).Networks).some(
          ([network, { NetworkID }]) => network === wanted || (wanted !== "" && NetworkID.startsWith(wanted)),
        ),
      ) &&
      (exposed.length + published.length === 0 || hasPort(container))
    );
  };
}

/** Reads `80`, `53/udp` or `8000-8080/tcp`. */
function portMatcher(filter: string, text: string): (port: number, protocol: string) => boolean {
  const [, first, last = first, wanted = "tcp"] = /^(\d{1,5})(?:-(\d{1,5}))?(?:\/(\w+))?$/.exec(text) ?? [];
  if (!first)
    throw invalid(`invalid filter '${filter}=${text}': expected a port or a range, with an optional protocol`);
  return (port, protocol) => protocol === wanted && port >= Number(first) && port <= Number(last);
}
