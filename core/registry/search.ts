import * as z from "zod";
import { invalid, isKind, systemError } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { DOCKER_HUB, splitDomain } from "./reference.ts";
import type { Registries, RegistryAccess } from "./registries.ts";
import { basicAuthorization } from "./tokens.ts";

const DEFAULT_LIMIT = 25;
const MAX_LIMIT = 100;
const MAX_REPLY_BYTES = 4 * 1024 * 1024;

const Hit = z.object({
  star_count: z.int().catch(0),
  is_official: z.boolean().catch(false),
  name: z.string(),
  description: z.string().catch(""),
});
const Hits = z.object({ results: z.array(Hit).nullish() });

export interface Search extends RegistryAccess {
  /** Zero means the default. */
  limit: number;
  filters: Filters<"is-automated" | "is-official" | "stars">;
}

/** Searches Docker Hub, or the registry that the term begins with. Only the first registry API has a search. */
export async function search(registries: Registries, term: string, options: Search): Promise<z.infer<typeof Hit>[]> {
  const { limit, filters, credentials, signal } = options;
  if (limit < 0 || limit > MAX_LIMIT) throw invalid(`limit ${limit} is outside the range of [1, ${MAX_LIMIT}]`);
  if (term.includes("://"))
    throw invalid(`invalid repository name: repository name (${term}) should not have a scheme`);
  const stars = filters.get("stars").map((text) => {
    if (!/^\d+$/.test(text)) throw invalid(`invalid filter 'stars=${text}'`);
    return Number(text);
  });
  const official = filters.boolean("is-official");
  // Registries no longer say which images are built automatically.
  if (filters.boolean("is-automated")) return [];

  const { domain, path } = splitDomain(term);
  const query = new URLSearchParams({
    q: domain === DOCKER_HUB ? path.replace(/^library\//, "") : path,
    n: `${limit || DEFAULT_LIMIT}`,
  });
  using session = await registries.session(domain, "v1", credentials);
  // A registry that also serves strangers sends no challenge, and would leave out private repositories.
  const basic = domain !== DOCKER_HUB && credentials && basicAuthorization(credentials);
  const headers: Record<string, string> = basic ? { Authorization: basic } : {};
  const call = { method: "GET", url: `v1/search?${query}`, headers, scopes: ["registry:catalog:search"] };
  const hits = await session
    .lookUp(call, signal, (reply) => reply.json("the search result", MAX_REPLY_BYTES, Hits))
    .catch((error: unknown) => {
      throw isKind(error, "notFound") ? systemError(`${domain} has no search: unexpected status code 404`) : error;
    });
  if (!hits) throw systemError(`${domain} sent a malformed search result`);
  const leastStars = Math.max(0, ...stars);
  return (hits.results ?? []).filter(
    (hit) => hit.is_official === (official ?? hit.is_official) && (stars.length === 0 || hit.star_count >= leastStars),
  );
}
