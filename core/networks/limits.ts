import { invalid } from "#core/lib/errors";

/** The most of each that one request may name. They are checked before anything is done with the items. */
const LIMITS = {
  networks: 1024,
  aliases: 1024,
  links: 1024,
  "aliases and links on all networks": 16_384,
  "ports and variables of linked containers": 16_384,
  "extra hosts": 16_384,
  "DNS servers, search domains and options": 1024,
  "link-local addresses": 256,
  "interface sysctls": 256,
  "trusted host interfaces": 256,
  subnets: 64,
  "auxiliary addresses": 4096,
  /** There are no more. */
  ports: 3 * 65_536,
  /** A few bytes can name thousands of these. The CLI and Compose spell a range out. */
  "ports written as ranges": 16_384,
} as const;

export function checkLimit(what: keyof typeof LIMITS, count: number | undefined): void {
  if ((count ?? 0) > LIMITS[what]) throw invalid(`too many ${what}: the limit is ${LIMITS[what]}`);
}

export const sumOf = <Item>(items: readonly Item[], count: (item: Item) => number): number =>
  items.reduce((sum, item) => sum + count(item), 0);
