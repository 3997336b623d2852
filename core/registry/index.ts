export { LOOPBACK_RANGES, proxyFor } from "./addresses.ts";
export type { Blob } from "./blob-download.ts";
export { secureContextFor } from "./certificates.ts";
export { cpuPlatform } from "./cpu.ts";
export { inspectRemote } from "./inspect.ts";
export { domainOfAddress, logIn } from "./login.ts";
export {
  type Descriptor,
  digestOf,
  type ImageManifest,
  MAX_CONFIG_BYTES,
  MAX_MANIFEST_BYTES,
  type Manifest,
  MEDIA,
  parseManifest,
} from "./manifests.ts";
export {
  bestPlatformMatch,
  formatPlatform,
  HOST_PLATFORM,
  matchesPlatform,
  type Platform,
  parsePlatform,
} from "./platform.ts";
export {
  DOCKER_HUB,
  familiarName,
  familiarString,
  fullName,
  isDigest,
  parseReference,
  type Reference,
  withDefaultTag,
  withTagOrDigest,
} from "./reference.ts";
export { Registries, type RegistryAccess } from "./registries.ts";
export type { PullSource, Repository, Upload } from "./repository.ts";
export { type RetryOptions, withRetries } from "./retries.ts";
export { search } from "./search.ts";
export type { Credentials, RegistrySettings } from "./settings.ts";
