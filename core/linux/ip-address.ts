import { isIPv4, isIPv6 } from "node:net";

export type Family = 4 | 6;
export const FAMILIES = [4, 6] as const;

/** The kernel's number for each family. */
export const ADDRESS_FAMILY = { 4: 2, 6: 10 } as const;
const BITS = { 4: 32, 6: 128 } as const;

export const familyOf = (address: string): Family => (address.includes(":") ? 6 : 4);

/** The usual spelling of an address, or nothing for text that is none. IPv4 mapped into IPv6 reads as IPv4. */
export function canonicalAddress(text: string): string | undefined {
  if (isIPv4(text)) return text;
  if (!isIPv6(text) || text.includes("%")) return undefined;
  const value = addressValue(text);
  return value >> 32n === 0xffffn ? formatAddress(4, value & 0xffffffffn) : formatAddress(6, value);
}

/** The number that a valid address stands for. */
export function addressValue(address: string): bigint {
  if (familyOf(address) === 4) return BigInt(address.split(".").reduce((sum, part) => sum * 256 + Number(part), 0));
  const digitsOf = (groups = "") =>
    groups
      .split(":")
      .filter(Boolean)
      .map((group) =>
        group.includes(".") ? addressValue(group).toString(16).padStart(8, "0") : group.padStart(4, "0"),
      )
      .join("");
  const [head, tail] = address.split("::");
  return BigInt(`0x${digitsOf(head).padEnd(32, "0")}`) + BigInt(`0x0${digitsOf(tail)}`);
}

export function formatAddress(family: Family, value: bigint): string {
  if (family === 4) return [24n, 16n, 8n, 0n].map((shift) => (value >> shift) & 255n).join(".");
  const groups = Array.from({ length: 8 }, (_, index) => ((value >> BigInt(112 - 16 * index)) & 0xffffn).toString(16));
  // The URL parser knows which run of zeros to leave out.
  return new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1);
}

export function addressBytes(address: string): Buffer {
  const digits = BITS[familyOf(address)] / 4;
  return Buffer.from(addressValue(address).toString(16).padStart(digits, "0"), "hex");
}

export const addressFromBytes = (bytes: Buffer): string =>
  formatAddress(bytes.length === 4 ? 4 : 6, BigInt(`0x${bytes.toString("hex")}`));

export const isLoopback = (address: string): boolean => address.startsWith("127.") || address === "::1";

export const ANY_ADDRESS = { 4: "0.0.0.0", 6: "::" } as const;
export const isAnyAddress = (address: string): boolean => address === ANY_ADDRESS[familyOf(address)];

/** `address:port`, with brackets where they are needed. */
export const joinHostPort = (address: string, port: number): string =>
  familyOf(address) === 6 ? `[${address}]:${port}` : `${address}:${port}`;

/** A block of addresses, and the one in it that it was written with. */
export class Subnet {
  readonly family: Family;
  readonly address: string;
  readonly prefixLength: number;
  readonly first: bigint;
  readonly last: bigint;

  constructor(address: string, prefixLength: number) {
    this.family = familyOf(address);
    this.address = address;
    this.prefixLength = prefixLength;
    const hostMask = (1n << BigInt(BITS[this.family] - prefixLength)) - 1n;
    this.first = addressValue(address) & ~hostMask;
    this.last = this.first | hostMask;
  }

  /** Reads `address/length`. */
  static parse(text: string): Subnet | undefined {
    const [, written = "", length] = /^(.+)\/(0|[1-9]\d{0,2})$/.exec(text) ?? [];
    const address = canonicalAddress(written);
    return address && Number(length) <= BITS[familyOf(address)] ? new Subnet(address, Number(length)) : undefined;
  }

  /** `parse` for text that has been checked before. */
  static of(text: string): Subnet {
    const subnet = Subnet.parse(text);
    if (!subnet) throw new Error(`not a subnet: ${text}`);
    return subnet;
  }

  static single(address: string): Subnet {
    return new Subnet(address, BITS[familyOf(address)]);
  }

  contains(address: string): boolean {
    return this.covers(Subnet.single(address));
  }

  covers(other: Subnet): boolean {
    return other.family === this.family && this.first <= other.first && other.last <= this.last;
  }

  overlaps(other: Subnet): boolean {
    return this.covers(other) || other.covers(this);
  }

  /** With its first address, whichever it was written with. */
  toString(): string {
    return `${formatAddress(this.family, this.first)}/${this.prefixLength}`;
  }
}
