import { invalid } from "#core/lib/errors";

/** Reads `name`, `name:alias`, or the `/name:/parent/alias` that inspect shows. */
export function parseLink(text: string): { target: string; alias: string } {
  const [name = "", path = name, ...more] = text.split(":");
  const [target, alias] = [name.replace(/^\//, ""), path.slice(path.lastIndexOf("/") + 1)];
  if (!target || !alias || more.length > 0 || /[\s\p{Cc}=]/u.test(text)) {
    throw invalid(`bad format for links: ${JSON.stringify(text)}`);
  }
  return { target, alias };
}
