const SIZE = /^(\d{1,18}(?:\.\d{1,18})?) ?([kmgtp]?)i?b?$/;
const UNITS = ["B", "kB", "MB", "GB", "TB", "PB"];

/** The bytes in a size such as `64m` or `1.5 GiB`. `kilo` is what a `k` stands for, which Docker chooses by option. */
export function parseSize(text: string, kilo: 1000 | 1024 = 1024): number | undefined {
  const [, amount, unit] = SIZE.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) return undefined;
  return Math.floor(Number(amount) * kilo ** (unit ? "kmgtp".indexOf(unit) + 1 : 0));
}

/** Four significant digits in decimal units, as the CLI writes sizes. */
export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), UNITS.length - 1);
  return `${Number((bytes / 1000 ** power).toPrecision(4))}${UNITS[power]}`;
}
