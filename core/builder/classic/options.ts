import type { BuildQuery, RegistryLogins } from "#core/api/build";
import { credentialsOf } from "#core/api/registry-auth";
import { invalid } from "#core/lib/errors";
import { domainOfAddress, parsePlatform } from "#core/registry";
import type { BuildClient, BuildOptions } from "../request.ts";

/** What the query asks of the build. What cannot be honoured is refused here, before the context is read. */
export function optionsOf(query: BuildQuery): BuildOptions {
  if (query.securityopt.some(Boolean)) {
    throw invalid("The daemon on this platform does not support setting security options on build");
  }
  if (!/^(default)?$/i.test(query.isolation)) throw invalid(`Unsupported isolation: "${query.isolation}"`);
  if (query.outputs?.length)
    throw invalid("outputs are not supported by POST /build: use docker buildx build --output");
  if (["client-session", "upload-request"].includes(query.remote)) {
    throw invalid(`the remote "${query.remote}" is not supported: install buildx, or set DOCKER_BUILDKIT=0`);
  }
  if (query.platform) parsePlatform(query.platform);

  const args = Object.entries(query.buildargs ?? {});
  return {
    isClassic: query.version !== "2",
    target: query.target,
    // A name without a value leaves the ARG's default in place.
    args: new Map(args.flatMap(([name, value]) => (value === null ? [] : [[name, value] as const]))),
    labels: query.labels ?? {},
    noCache: query.nocache,
    pull: query.pull,
    platform: query.platform,
    cacheFrom: query.cachefrom ?? [],
    cacheFromMode: query.version === "2" ? "fetch" : "only",
    allowsHostNetwork: query.networkmode === "host",
    hostConfig: {
      NetworkMode: query.networkmode === "default" ? "" : query.networkmode,
      ExtraHosts: query.extrahosts.filter(Boolean),
      Memory: query.memory,
      MemorySwap: query.memswap,
      CpuShares: query.cpushares,
      CpusetCpus: query.cpusetcpus,
      CpusetMems: query.cpusetmems,
      CpuPeriod: query.cpuperiod,
      CpuQuota: query.cpuquota,
      CgroupParent: query.cgroupparent,
      ShmSize: query.shmsize,
      Ulimits: query.ulimits,
    },
  };
}

/** Logins come with the request, under a registry's host or URL. All else needs a session. */
export function clientOf(logins: RegistryLogins, session?: BuildClient): BuildClient {
  return {
    async credentials(domain) {
      const login =
        logins[domain] ?? Object.entries(logins).find(([address]) => domainOfAddress(address) === domain)?.[1];
      return login ? credentialsOf(login) : ((await session?.credentials(domain)) ?? {});
    },
    secret: async (id) => session?.secret(id),
    sshAgent: async (id) => session?.sshAgent(id),
  };
}
