import { invalid } from "#core/lib/errors";
import type { FileEntry } from "../contract.ts";
import { nameToBytes } from "../names.ts";
import {
  BLOCK,
  checksumOf,
  FIELDS,
  type Field,
  NANOSECONDS,
  paddingAfter,
  TYPE_FLAGS,
  XATTR_PREFIX,
} from "./format.ts";

/** What ends an archive. */
export const tarEnd = (): Buffer => Buffer.alloc(2 * BLOCK);

const ZEROS = Buffer.alloc(BLOCK);

/** What follows a file's content. It must not be written to. */
export const tarPadding = (size: number): Buffer => ZEROS.subarray(0, paddingAfter(size));

/** The blocks that go before an entry's content: a ustar header, after a pax one if something does not fit. */
export function tarHeader(entry: FileEntry): Buffer {
  if (entry.type === "socket") throw invalid(`${entry.path}: a tar archive cannot hold a socket`);
  const header = blankHeader(TYPE_FLAGS[entry.type]);
  const records: Buffer[] = [];
  const putText = (key: string, [offset, length]: Field, text: string) => {
    const bytes = nameToBytes(text);
    bytes.copy(header, offset, 0, length);
    // pax promises UTF-8, so other bytes stay out of it while they fit.
    if (bytes.length > length || (bytes.length > text.length && text.isWellFormed())) records.push(record(key, bytes));
  };
  const putNumber = (key: "uid" | "gid" | "size" | "mtime", value: number) => {
    if (value >= 0 && value < 8 ** (FIELDS[key][1] - 1)) putOctal(header, FIELDS[key], value);
    else records.push(record(key, Buffer.from(`${value}`)));
  };

  putText("path", FIELDS.name, entry.type === "folder" && !entry.path.endsWith("/") ? `${entry.path}/` : entry.path);
  if (entry.target) putText("linkpath", FIELDS.linkname, entry.target);
  putOctal(header, FIELDS.mode, entry.mode);
  putNumber("uid", entry.uid);
  putNumber("gid", entry.gid);
  putNumber("size", entry.type === "file" ? entry.size : 0);
  putNumber("mtime", Number(entry.modified / NANOSECONDS));
  putOctal(header, FIELDS.major, entry.device?.major ?? 0);
  putOctal(header, FIELDS.minor, entry.device?.minor ?? 0);
  for (const [name, value] of Object.entries(entry.xattrs ?? {})) {
    // A record's key ends at its first equals sign.
    if (!name.includes("=")) records.push(record(XATTR_PREFIX + name, value));
  }
  if (records.length === 0) return withChecksum(header);

  const extension = Buffer.concat(records);
  const paxHeader = blankHeader("x");
  paxHeader.write("PaxHeader", FIELDS.name[0]);
  putOctal(paxHeader, FIELDS.size, extension.length);
  return Buffer.concat([withChecksum(paxHeader), extension, tarPadding(extension.length), withChecksum(header)]);
}

const BLANK = Buffer.alloc(BLOCK);
for (const key of ["mode", "uid", "gid", "size", "mtime"] as const) putOctal(BLANK, FIELDS[key], 0);
BLANK.write("ustar\x0000", FIELDS.magic[0], "latin1");

function blankHeader(flag: string): Buffer {
  const header = Buffer.from(BLANK);
  header.write(flag, FIELDS.type[0], "latin1");
  return header;
}

function putOctal(header: Buffer, [offset, length]: Field, value: number): void {
  header.write(value.toString(8).padStart(length - 1, "0"), offset, "latin1");
}

function withChecksum(header: Buffer): Buffer {
  header.write(`${checksumOf(header).toString(8).padStart(6, "0")}\0 `, FIELDS.checksum[0], "latin1");
  return header;
}

/** `<length> <key>=<value>\n`, where the length counts its own digits. */
function record(key: string, value: Uint8Array): Buffer {
  const rest = Buffer.concat([nameToBytes(` ${key}=`), value, Buffer.from("\n")]);
  const digits = `${rest.length + `${rest.length}`.length}`.length;
  return Buffer.concat([Buffer.from(`${rest.length + digits}`), rest]);
}
