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

/** One place where a registry answers. */
export interface RegistryEndpoint {
  /** As the user writes it, which is also the name of its folder of certificates. */
  name: string;
  /** Ends in a slash. */
  url: URL;
  /** No certificate is verified, neither its own nor those of the servers that it names. */
  insecure: boolean;
  /** Tried when `url` cannot be reached. */
  plainUrl?: URL;
  /** The distribution API lies below `url`, at `v2/`. */
  hasV2?: boolean;
  isMirror?: boolean;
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
