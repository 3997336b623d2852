import { readFileSync, statSync } from "node:fs";
import { hasCode, invalid, messageOf, withContext } from "#core/lib/errors";
import { isObject } from "#core/lib/json";

export const DEFAULT_FILE = "/etc/davit/daemon.json";
const MAX_FILE_BYTES = 1024 * 1024;

/** The keys of a daemon.json. Only the default file may be missing. */
export function readSettingsFile(path: string | undefined): Record<string, unknown> {
  try {
    if (statSync(path ?? DEFAULT_FILE).size > MAX_FILE_BYTES) throw invalid(`it is over ${MAX_FILE_BYTES} bytes`);
    return parseSettings(readFileSync(path ?? DEFAULT_FILE));
  } catch (error) {
    if (path === undefined && hasCode(error, "ENOENT")) return {};
    throw withContext(`cannot read ${path ?? DEFAULT_FILE}`, error);
  }
}

export function parseSettings(bytes: Uint8Array): Record<string, unknown> {
  // DOS tools end a file with Ctrl-Z.
  const text = decodeText(bytes).replaceAll("\x1a", "").replace(/\r\n?/g, "\n").trimEnd();
  if (text === "") return {};
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    throw invalid(`it is not valid JSON: ${strayTextIn(text) ?? messageOf(error)}`);
  }
  if (!isObject(parsed)) throw invalid("it must hold one JSON object");
  refuseRepeatedKeys(text);
  // dockerd takes the proxy settings at the top level or in this section.
  const { proxies, ...rest } = parsed;
  if (proxies != null && !isObject(proxies)) throw invalid('"proxies" must be an object');
  const twice = Object.keys(proxies ?? {}).find((key) => Object.hasOwn(rest, key));
  if (twice) throw invalid(`"${twice}" is set both inside and outside "proxies"`);
  return { ...rest, ...proxies };
}

/** JSON begins with an ASCII character, so a zero byte beside it shows UTF-16 even without a byte-order mark. */
function decodeText(bytes: Uint8Array): string {
  const [first, second, third, fourth] = bytes;
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) throw invalid("it is UTF-32; save it as UTF-8");
  let encoding = "utf-8";
  if (second === 0 || (first === 0xff && second === 0xfe)) encoding = "utf-16le";
  if (first === 0 || (first === 0xfe && second === 0xff)) encoding = "utf-16be";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).trimStart();
  } catch {
    const lines = new TextDecoder(encoding).decode(bytes).split("\n");
    const line = lines.findIndex((text) => text.includes("\uFFFD")) + 1;
    throw invalid(`line ${line} is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}

/** `JSON.parse` gives no line for the mistakes that people make most. */
function strayTextIn(text: string): string | undefined {
  const tokens = text.matchAll(/"(?:[^"\\]|\\.)*"|true|false|null|-?\d[\d.eE+-]*|(,(?=\s*[\]}])|[^\s{}[\]:,]{1,40})/g);
  const stray = tokens.find(([, unexpected]) => unexpected);
  if (!stray) return undefined;
  const line = text.slice(0, stray.index).split("\n").length;
  if (stray[0] === ",") return `line ${line} has a comma after the last item`;
  return `line ${line} has ${/^[/#]/.test(stray[0]) ? "a comment" : `an unexpected ${stray[0]}`}`;
}

/** `JSON.parse` keeps the last of two equal keys, which would silently drop the first list or map. */
function refuseRepeatedKeys(validJson: string): void {
  const open: Set<string>[] = [];
  for (const [token, quoted = "", colon] of validJson.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token === "{") open.push(new Set());
    else if (token === "}") open.pop();
    else if (colon && open.at(-1)?.has(quoted)) throw invalid(`the key ${quoted} is there twice`);
    else if (colon) open.at(-1)?.add(quoted);
  }
}
