import { invalid } from "#core/lib/errors";

export const DOCKER_HUB = "docker.io";
const OFFICIAL = "library/";
const MAX_PATH_LENGTH = 255;
const MAX_REFERENCE_LENGTH = 1024;

const HOST_LABEL = "[a-zA-Z0-9](?:[a-zA-Z0-9-]*[a-zA-Z0-9])?";
const DOMAIN = new RegExp(`^(?:${HOST_LABEL}(?:\\.${HOST_LABEL})*|\\[[a-fA-F0-9:]+\\])(?::\\d+)?$`);
const PATH_COMPONENT = /^[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;
const DIGEST = /^(?:sha256:[a-f0-9]{64}|sha384:[a-f0-9]{96}|sha512:[a-f0-9]{128})$/;

/** An image's name with the defaults filled in, such as `docker.io`, `library/busybox` and `latest`. */
export interface Reference {
  readonly domain: string;
  readonly path: string;
  readonly tag?: string;
  readonly digest?: string;
}

export const isDigest = (text: string): boolean => DIGEST.test(text);
export const isTag = (text: string): boolean => TAG.test(text);

/** Reads `[domain/]path[:tag][@digest]`. A missing tag stays missing. Throws `invalid`. */
export function parseReference(text: string): Reference {
  if (/^[a-f0-9]{64}$/.test(text)) {
    throw invalid(`invalid repository name (${text}), cannot specify 64-byte hexadecimal strings`);
  }
  const [, name, tag, digest] =
    (text.length <= MAX_REFERENCE_LENGTH && /^([^@]+?)(?::([^:/@]*))?(?:@(.*))?$/.exec(text)) || [];
  if (!name) throw invalid("invalid reference format");

  const { domain, path } = splitDomain(name);
  if (path !== path.toLowerCase()) {
    throw invalid(`invalid reference format: repository name (${path}) must be lowercase`);
  }
  const wellFormed =
    DOMAIN.test(domain) &&
    path.split("/").every((component) => PATH_COMPONENT.test(component)) &&
    (tag === undefined || isTag(tag)) &&
    (digest === undefined || isDigest(digest));
  if (!wellFormed) throw invalid("invalid reference format");
  if (path.length > MAX_PATH_LENGTH) {
    throw invalid(`repository name must not be more than ${MAX_PATH_LENGTH} characters`);
  }
  return { domain, path, tag, digest };
}

/** The first component is a registry if it could not be a user's name on Docker Hub. */
export function splitDomain(name: string): { domain: string; path: string } {
  const [, first = "", rest = ""] = /^([^/]*)\/(.*)$/s.exec(name) ?? [];
  const named = /[.:A-Z]|^localhost$/.test(first);
  const domain = !named || first === "index.docker.io" ? DOCKER_HUB : first;
  const path = named ? rest : name;
  return { domain, path: domain === DOCKER_HUB && !path.includes("/") ? OFFICIAL + path : path };
}

/** Applies the API's separate `tag` parameter, which may also hold a digest. */
export function withTagOrDigest(reference: Reference, text: string | undefined): Reference {
  const { domain, path } = reference;
  if (!text) return reference;
  if (isDigest(text)) return { domain, path, digest: text };
  if (!isTag(text)) throw invalid("invalid tag format");
  return { domain, path, tag: text };
}

/** Names exactly one image: by its digest if it has one, else by its tag, which defaults to `latest`. */
export function withDefaultTag({ domain, path, tag = "latest", digest }: Reference): Reference {
  return digest ? { domain, path, digest } : { domain, path, tag };
}

export const fullName = ({ domain, path }: Reference): string => `${domain}/${path}`;

/** The repository as people write it: `busybox` for `docker.io/library/busybox`. */
export function familiarName(reference: Reference): string {
  if (reference.domain !== DOCKER_HUB) return fullName(reference);
  const short = reference.path.replace(/^library\/(?=[^/]+$)/, "");
  // A user named like a host needs the domain, or the name would read back as another registry's.
  return fullName(splitDomain(short)) === fullName(reference) ? short : fullName(reference);
}

export function familiarString(reference: Reference): string {
  const { tag, digest } = reference;
  return `${familiarName(reference)}${tag ? `:${tag}` : ""}${digest ? `@${digest}` : ""}`;
}
