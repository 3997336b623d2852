const numbersIn = (version: string) => /^v?(\d+(?:\.\d+)+)/.exec(version)?.[1]?.split(".").map(Number);

/** Compares versions such as `v2.1.4` and `1.6.20~ds1` by their numbers. One without any, as of a build from source, is not older. */
export function isOlder(version: string, than: string): boolean {
  const [found, wanted = []] = [numbersIn(version), numbersIn(than)];
  const differences = wanted.map((part, index) => (found ? (found[index] ?? 0) - part : 0));
  return (differences.find((difference) => difference !== 0) ?? 0) < 0;
}
