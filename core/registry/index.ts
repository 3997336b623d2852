export { LOOPBACK_RANGES } from "./addresses.ts";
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
export { bestFor, formatPlatform, HOST_PLATFORM, type Platform, parsePlatform, suits } from "./platform.ts";
export {
  DOCKER_HUB,
  familiar,
  familiarName,
  fullName,
  isDigest,
  parseReference,
  pinned,
  type Reference,
  withTagOrDigest,
} from "./reference.ts";
export { type Access, Registries } from "./registries.ts";
export type { Blob, Repository, Upload } from "./repository.ts";
export { type RetryOptions, withRetries } from "./retries.ts";
export { search } from "./search.ts";
export type { Credentials, RegistrySettings } from "./settings.ts";
