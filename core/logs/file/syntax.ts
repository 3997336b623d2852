// What the encoder and the decoder share. Both work on bytes, four at a time, since JSON.stringify and JSON.parse with
// an object for each line take several times as long.

export const QUOTE = 0x22;
export const BACKSLASH = 0x5c;
export const LINE_START = Buffer.from('{"log":"');
export const LINE_END = '"}\n';

/** From a byte to the letter after its backslash, and back; 0 where there is none. */
export const SHORT_ESCAPES = new Uint8Array(256);
export const SHORT_UNESCAPES = new Uint8Array(256);
for (const [byte, letter] of ['""', "\\\\", "\nn", "\rr", "\tt"].map((pair) => Buffer.from(pair))) {
  SHORT_ESCAPES[byte ?? 0] = letter ?? 0;
  SHORT_UNESCAPES[letter ?? 0] = byte ?? 0;
}

/** Whether any of four bytes is a control character, a quote or a backslash. */
export function needsEscape(word: number): boolean {
  // Subtracting borrows from the top bit of a byte that is too small, and XOR makes the byte that is sought zero.
  const borrows = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
  return (borrows & ~word & 0x80808080) !== 0;
}

export const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
