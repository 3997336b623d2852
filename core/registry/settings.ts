/** How registries are reached. Read anew for each operation, so that a reload applies to the next one. */
export interface RegistrySettings {
  /** URLs to try before Docker Hub. */
  mirrors: readonly string[];
  /** `host[:port]` or CIDR ranges that may be reached without a verified certificate, or over plain HTTP. */
  insecure: readonly string[];
  /** Folders that hold a folder of certificates for each `host[:port]`. */
  certificateFolders: readonly string[];
  proxies: Proxies;
  userAgent: string;
}

export interface Proxies {
  http?: string;
  https?: string;
  /** Comma-separated hosts, domain suffixes and CIDR ranges that are reached directly. */
  bypass?: string;
}

export interface Credentials {
  username?: string;
  password?: string;
  /** A refresh token, which the registry's token service exchanges for access. */
  identityToken?: string;
  /** A bearer token to send to the registry as it is. */
  registryToken?: string;
}
