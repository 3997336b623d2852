import { isUtf8 } from "node:buffer";
import { invalid } from "#core/lib/errors";

/**
 * Reads a text file as editors save it: UTF-8, or UTF-16 with a byte-order mark, with any line ending. Bytes that are
 * not UTF-8 are harmless in a comment. Elsewhere their meaning would be a guess, so they are refused.
 */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  const text = new TextDecoder(encoding).decode(bytes).replace(/^\uFEFF+/, "");
  if (text.includes("\0")) throw invalid(`${fileName} holds NUL bytes: save it as UTF-8 text`);
  // A lone CR ends lines only in a file that has no LF. Elsewhere it can be part of a command.
  const clean = text.includes("\n") ? text.replace(/(?<!\r)\r+(\n|$)/g, "$1") : text.replaceAll("\r", "\n");
  if (encoding === "utf-8" && !isUtf8(bytes)) {
    const line = clean.split("\n").findIndex((line) => line.includes("\uFFFD") && !/^\s*#/.test(line));
    if (line >= 0) throw invalid(`${fileName} is not valid UTF-8 on line ${line + 1}: save it as UTF-8 text`);
  }
  return clean;
}
