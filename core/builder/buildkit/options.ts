import type { Ulimit } from "#core/api/resources";
import { checkSyntax, cutAssignment, splitCsv } from "#core/builder/dockerfile";
import { type EngineError, invalid, unsupported } from "#core/lib/errors";
import { HOST_PLATFORM } from "#core/registry";
import { formatBuildPlatform, targetPlatformOf } from "../engine/platforms.ts";
import type { BuildOptions } from "../request.ts";
import type { Exporter } from "./exporters.ts";

export type FrontendOptions = Readonly<Record<string, string>>;

export const notSupported = (what: string): EngineError =>
  unsupported(
    `${what} is not supported by Davit's builder: use a BuildKit builder from \`docker buildx create\` for it`,
  );

export const isTrue = (text: string | undefined): boolean => /^(1|t|true)$/i.test(text ?? "");

/** The options with a prefix such as `label:`, without it. */
export function withPrefix(options: FrontendOptions, prefix: string): [name: string, value: string][] {
  return Object.entries(options).flatMap(([key, value]) =>
    key.startsWith(prefix) ? [[key.slice(prefix.length), value] as [string, string]] : [],
  );
}

export function checkFrontend(frontend: string, options: FrontendOptions): void {
  if (frontend === "gateway.v0") checkSyntax(options.source ?? "");
  else if (frontend !== "dockerfile.v0")
    throw notSupported(frontend ? `the frontend ${frontend}` : "a build from raw LLB");
  if (options.platform?.includes(",")) throw notSupported("a multi-platform build");
  for (const [name, value] of withPrefix(options, "attest:")) {
    if (!/disabled=true/.test(value)) throw notSupported(`the ${name} attestation`);
  }
}

const listOf = (text: string | undefined) => (text ? splitCsv(text) : []);

/** Addresses by name. One under `NAME::PLATFORM` counts only for that target, and then goes last, so that it wins. */
export function namedContextsOf(options: FrontendOptions): [name: string, address: string][] {
  const suffix = `::${formatBuildPlatform(targetPlatformOf({ platform: options.platform ?? "" }) ?? HOST_PLATFORM)}`;
  const all = withPrefix(options, "context:");
  return [
    ...all.filter(([name]) => !name.includes("::")),
    ...all
      .filter(([name]) => name.endsWith(suffix))
      .map(([name, address]): [string, string] => [name.slice(0, -suffix.length), address]),
  ];
}

/** The caches that the request lists, and those of the older option `cache-from`. */
export function cacheImportsOf(options: FrontendOptions, listed: readonly Exporter[]): Exporter[] {
  const others = listOf(options["cache-from"]).filter(
    (ref) => !listed.some(({ attributes }) => attributes.ref === ref),
  );
  return [...listed, ...others.map((ref) => ({ type: "registry", attributes: { ref } }))];
}

function numberOf(options: FrontendOptions, name: string): number | undefined {
  const text = options[name];
  if (text && !/^-?\d+$/.test(text)) throw invalid(`invalid value for ${name}: ${text}`);
  return text ? Number(text) : undefined;
}

function readUlimit(text: string): Ulimit {
  const [, Name, soft, hard = soft] = /^(\w+)=(-?\d+)(?::(-?\d+))?$/.exec(text) ?? [];
  if (!Name) throw invalid(`invalid ulimit: ${text}`);
  return { Name, Soft: Number(soft), Hard: Number(hard) };
}

export function buildOptionsOf(
  options: FrontendOptions,
  { entitlements, cacheFrom }: { entitlements: readonly string[]; cacheFrom: string[] },
): BuildOptions {
  const args = new Map(withPrefix(options, "build-arg:"));
  const noCache = options["no-cache"];
  const network = options["force-network-mode"] ?? "";
  if (!["", "none", "host", "sandbox"].includes(network)) throw invalid(`invalid network mode "${network}"`);
  return {
    isClassic: false,
    target: options.target ?? "",
    args,
    labels: Object.fromEntries(withPrefix(options, "label:")),
    noCache: noCache === "" || listOf(noCache),
    pull: options["image-resolve-mode"] === "pull",
    platform: options.platform ?? "",
    cacheFrom,
    cacheFromMode: "fetch",
    hostname: options.hostname,
    allowsHostNetwork: entitlements.includes("network.host"),
    hostConfig: {
      NetworkMode: network === "sandbox" ? "" : network,
      ExtraHosts: listOf(options["add-hosts"]).map((entry) => cutAssignment(entry).join(":")),
      Ulimits: listOf(options.ulimit).map(readUlimit),
      CgroupParent: options["cgroup-parent"],
      ShmSize: numberOf(options, "shm-size"),
      Memory: numberOf(options, "memory"),
      MemorySwap: numberOf(options, "memswap"),
      CpuShares: numberOf(options, "cpushares"),
      CpuPeriod: numberOf(options, "cpuperiod"),
      CpuQuota: numberOf(options, "cpuquota"),
      CpusetCpus: options.cpusetcpus,
      CpusetMems: options.cpusetmems,
    },
  };
}
