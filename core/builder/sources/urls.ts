import { posix } from "node:path";
import { unescape as decodePercent } from "node:querystring";

export const isHttpUrl = (text: string): boolean => /^https?:\/\//.test(text);

/** For messages, the history and the display. A password may hold an `@` itself. */
export const withoutCredentials = (text: string): string => text.replace(/(\w:\/\/)[^/\s]*@/g, "$1xxxxx@");

/** A name without a slash for what a URL serves. */
export function fileNameOf(url: string): string {
  const name = posix.basename(decodePercent(URL.parse(url)?.pathname ?? ""));
  return /^\.{0,2}$|\0/.test(name) ? "__unnamed__" : name;
}
