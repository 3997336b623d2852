import { invalid } from "#core/lib/errors";
import { familiarString, parseReference } from "#core/registry";

/** The name that a managed plugin gets: `chosen`, or else that of its source, and always with a tag. */
export function localNameOf(source: string, chosen?: string): string {
  const { domain, path, tag = "latest", digest } = parseReference(chosen || source);
  if (chosen && digest) throw invalid("cannot use digest in plugin tag");
  return familiarString({ domain, path, tag });
}
