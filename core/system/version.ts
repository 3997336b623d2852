import { release } from "node:os";
import type { SystemVersion } from "#core/api/system-version";
import { DOCKER_RELEASE, NEWEST_API, OLDEST_API } from "#core/api/version";
import manifest from "#package" with { type: "json" };
import { runtimeAndInitVersions } from "./programs.ts";
import type { SystemSources } from "./sources.ts";

export async function describeVersions({ containerd, isolation, settings }: SystemSources): Promise<SystemVersion> {
  const { experimental } = settings();
  const [runtime, init] = await runtimeAndInitVersions(isolation.info());
  const engine = {
    ApiVersion: NEWEST_API,
    MinAPIVersion: OLDEST_API,
    GitCommit: "",
    GoVersion: `node${process.versions.node}`,
    Os: "linux",
    Arch: process.arch === "x64" ? "amd64" : process.arch,
    KernelVersion: release(),
    BuildTime: "",
  } as const;
  const component = (Name: string, Version: string, GitCommit: string) => ({ Name, Version, Details: { GitCommit } });
  return {
    Platform: { Name: `Davit ${manifest.version}` },
    Components: [
      { Name: "Engine", Version: DOCKER_RELEASE, Details: { ...engine, Experimental: `${experimental}` } },
      { Name: "Davit", Version: manifest.version, Details: { Node: process.versions.node } },
      component("containerd", containerd.release.version, containerd.release.revision),
      ...(runtime ? [component(runtime.name, runtime.version, runtime.commit)] : []),
      ...(init ? [component("docker-init", init.version, init.commit)] : []),
    ],
    Version: DOCKER_RELEASE,
    ...engine,
    ...(experimental && { Experimental: true }),
  };
}
