import { nameFromBytes } from "../names.ts";
import { type Field, NANOSECONDS } from "./format.ts";
import { damaged } from "./input.ts";

/** The most that is read into memory for one entry's names, attributes or map of holes. */
export const MAX_METADATA_BYTES = 1024 * 1024;
export const metadataTooLarge = () => damaged(`an entry's metadata is larger than ${MAX_METADATA_BYTES} bytes`);

const MAX_RECORDS = 4096;

export type Records = Map<string, Buffer>;

export function textAt(header: Buffer, [offset, length]: Field): string {
  const end = header.indexOf(0, offset);
  return nameFromBytes(header.subarray(offset, Math.min(offset + length, end < 0 ? header.length : end)));
}

/** Octal, or binary in two's complement when the top bit is set. */
export function numberAt(header: Buffer, [offset, length]: Field): number {
  if (header.readUInt8(offset) & 0x80) {
    return Number(BigInt.asIntN(length * 8 - 1, BigInt(`0x${header.toString("hex", offset, offset + length)}`)));
  }
  const digits = /^[ \0]*([0-7]*)[ \0]*$/.exec(header.toString("latin1", offset, offset + length))?.[1];
  if (digits === undefined) throw damaged("invalid tar header");
  return digits === "" ? 0 : Number.parseInt(digits, 8);
}

/** A user's or group's ID as Go's programs hand it to the kernel, which takes its low 32 bits: -2 is 4294967294. */
export function ownerId(what: string, header: Buffer, field: Field, pax: string | undefined): number {
  if (pax !== undefined && !/^[+-]?\d{1,19}$/.test(pax)) throw damaged(`${what} is out of range`);
  const [offset, length] = field;
  let id: number;
  if (pax !== undefined) id = Number(BigInt.asUintN(32, BigInt(pax)));
  else if (header.readUInt8(offset) & 0x80) id = header.readUInt32BE(offset + length - 4);
  else id = numberAt(header, field);
  // To chown, -1 means "leave as it is", and a new file is root's.
  return id === 2 ** 32 - 1 ? 0 : id;
}

export function inRange(what: string, value: number, most = Number.MAX_SAFE_INTEGER): number {
  if (!(value >= 0 && value <= most)) throw damaged(`${what} is out of range`);
  return value;
}

export const decimal = (what: string, text: string): number => inRange(what, /^\d+$/.test(text) ? Number(text) : -1);

/** Seconds with a fraction, as nanoseconds. */
export function paxTime(text: string): bigint {
  const [, sign, seconds, fraction = ""] = /^(-?)(\d{1,18})(?:\.(\d*))?$/.exec(text) ?? [];
  if (seconds === undefined) throw damaged("a time is not valid");
  return (BigInt(seconds) * NANOSECONDS + BigInt(fraction.padEnd(9, "0").slice(0, 9))) * (sign ? -1n : 1n);
}

export function parseRecords(extension: Buffer, records: Records): void {
  for (let at = 0, count = records.size; at < extension.length; ) {
    if (++count > MAX_RECORDS) throw damaged(`an entry has more than ${MAX_RECORDS} pax records`);
    const space = extension.indexOf(" ", at);
    const equals = extension.indexOf("=", space);
    const end = at + decimal("the length of a pax record", extension.toString("latin1", at, space));
    if (equals < 0 || equals >= end || extension[end - 1] !== 0x0a) throw damaged("a pax record is not valid");
    records.set(nameFromBytes(extension.subarray(space + 1, equals)), extension.subarray(equals + 1, end - 1));
    at = end;
  }
}
