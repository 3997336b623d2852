import { invalid } from "#core/lib/errors";
import {
  familiarName,
  familiarString,
  parseReference,
  type Reference,
  withDefaultTag,
  withTagOrDigest,
} from "#core/registry";

export const isTagName = (name: string): boolean => !name.includes("@");
export const repositoryOf = (name: string): string => name.replace(/@.*|:[^:/]*$/, "");

/** Reads the name that an image is to be given, in the form that the image store keeps. Throws `invalid`. */
export function parseTag(repository: string, tag?: string): string {
  return tagNameOf(withTagOrDigest(parseReference(repository), tag));
}

export function tagNameOf(reference: Reference): string {
  if (reference.digest) throw invalid("refusing to create a tag with a digest reference");
  if (familiarName(reference) === "sha256") {
    throw invalid("refusing to create an ambiguous tag using digest algorithm as name");
  }
  return familiarString(withDefaultTag(reference));
}
