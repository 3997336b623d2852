import { invalid } from "#core/lib/errors";

export interface Platform {
  os: string;
  architecture: string;
  variant?: string;
}

const ALIASES = new Map<string, [architecture: string, variant?: string]>([
  ["x64", ["amd64"]],
  ["x86_64", ["amd64"]],
  ["x86-64", ["amd64"]],
  ["i386", ["386"]],
  ["aarch64", ["arm64"]],
  ["armhf", ["arm", "v7"]],
  ["armel", ["arm", "v6"]],
]);
/** The variant that a platform has when it names none. */
const BASE_VARIANTS = new Map([
  ["amd64", "v1"],
  ["arm64", "v8"],
  ["arm", "v7"],
]);
const SYSTEMS =
  /^(aix|android|darwin|dragonfly|freebsd|illumos|ios|js|linux|macos|netbsd|openbsd|plan9|solaris|windows)$/;
const ARCHITECTURES = /^(386|amd64|arm|arm64|loong64|mips(64)?(le)?|ppc64(le)?|riscv64|s390x|sparc64|wasm)$/;

function normalize({ os, architecture, variant }: Platform): Platform {
  const given = architecture.toLowerCase();
  const [name, implied] = ALIASES.get(given) ?? [given];
  const level =
    (implied ?? variant?.toLowerCase())?.replace(/^(?=\d)/, "v").replace(/\.0$/, "") || BASE_VARIANTS.get(name);
  const isBase = name !== "arm" && level === BASE_VARIANTS.get(name);
  return { os: os.toLowerCase() || "linux", architecture: name, variant: isBase ? undefined : level };
}

export const HOST_PLATFORM: Platform = normalize({ os: "linux", architecture: process.arch });

/** Reads `os[/architecture[/variant]]`, or an architecture alone. Throws `invalid`. */
export function parsePlatform(text: string): Platform {
  const parts = text.split("/");
  const [first = "", architecture, variant] = parts;
  if (!/^[\w.-]+$/.test(first)) throw invalid(`"${first}" is an invalid OS component of "${text}": invalid argument`);
  if (parts.length > 3 || !parts.every((part) => /^[\w.-]+$/.test(part))) {
    throw invalid(`"${text}": cannot parse platform specifier: invalid argument`);
  }
  if (architecture) return normalize({ os: first, architecture, variant });
  if (SYSTEMS.test(first.toLowerCase())) return normalize({ ...HOST_PLATFORM, os: first });
  const alone = normalize({ os: "linux", architecture: first });
  if (ARCHITECTURES.test(alone.architecture)) return alone;
  throw invalid(`"${text}": unknown operating system or architecture: invalid argument`);
}

export function formatPlatform({ os, architecture, variant }: Platform): string {
  return [os, architecture, variant].filter(Boolean).join("/");
}

/** A variant of arm64 and those before it. Arm v9.n includes v8.(n+5). */
function arm64Variants(variant = ""): string[] {
  const [, major = "8", minor = "0"] = /^v([89])(?:\.(\d))?$/.exec(variant) ?? [];
  const series = (name: string, last: number) =>
    Array.from({ length: last + 1 }, (_, step) => `${name}.${last - step}`);
  const last = Number(minor);
  return major === "9" ? [...series("v9", last), ...series("v8", Math.min(last + 5, 9))] : series("v8", last);
}

/** What a machine of this platform can run, best first. */
function runnableOn(wanted: Platform): string[] {
  const { os, architecture, variant = BASE_VARIANTS.get(architecture) } = normalize(wanted);
  const downFrom = (name: string, highest: number, lowest: number) =>
    Array.from({ length: Math.max(highest - lowest + 1, 0) }, (_, step) => [name, `v${highest - step}`]);
  const level = Number(/^v(\d)/.exec(variant ?? "")?.[1] ?? 0);
  const older: Record<string, string[][]> = {
    amd64: [...downFrom("amd64", level, 1), ["386"]],
    arm64: [...arm64Variants(variant).map((name) => ["arm64", name]), ...downFrom("arm", 8, 5)],
    arm: downFrom("arm", level, 5),
  };
  const fallbacks = Object.hasOwn(older, architecture) ? (older[architecture] ?? []) : [];
  return [[architecture, variant], ...fallbacks].map(([name = "", version]) =>
    formatPlatform(normalize({ os, architecture: name, variant: version })),
  );
}

/** Whether an image suits a platform. One that names no variant suits every variant of its architecture. */
export function matchesPlatform(image: Platform, wanted: Platform): boolean {
  if (runnableOn(wanted).includes(formatPlatform(normalize(image)))) return true;
  const [have, want] = [normalize(image), normalize(wanted)];
  return !image.variant && have.os === want.os && have.architecture === want.architecture;
}

interface IndexEntry {
  platform?: Platform & { "os.features"?: string[] };
  artifactType?: string;
  annotations?: Record<string, string>;
}

/** Attestations, signatures and lazy-loading formats stand beside the images, at times under the same platform. */
function isAttachment({ platform, artifactType, annotations }: IndexEntry): boolean {
  return (
    annotations?.["vnd.docker.reference.type"] !== undefined ||
    (artifactType !== undefined && !/^$|\.(image(\.config)?|plugin)\.v1\+json$/.test(artifactType)) ||
    (platform?.["os.features"]?.some((feature) => feature.startsWith("nydus.")) ?? false)
  );
}

/** The entry of an index that suits a platform best. One without a platform is the last resort. */
export function bestPlatformMatch<Entry extends IndexEntry>(listed: Entry[], wanted: Platform): Entry | undefined {
  const entries = listed.filter((entry) => !isAttachment(entry));
  for (const name of runnableOn(wanted)) {
    const found = entries.find(({ platform }) => platform && formatPlatform(normalize(platform)) === name);
    if (found) return found;
  }
  return (
    entries.find(({ platform }) => platform && matchesPlatform(platform, wanted)) ??
    entries.find(({ platform }) => !platform?.os && !platform?.architecture)
  );
}
