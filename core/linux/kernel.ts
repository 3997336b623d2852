import { release } from "node:os";

/** For a version such as `5.19`. */
export const kernelIsAtLeast = (version: string): boolean => {
  const [[major = 0, minor = 0] = [], [leastMajor = 0, leastMinor = 0] = []] = [release(), version].map((text) =>
    text.split(".").map((part) => Number.parseInt(part, 10)),
  );
  return major > leastMajor || (major === leastMajor && minor >= leastMinor);
};
