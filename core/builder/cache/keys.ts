import { createHash } from "node:crypto";

/** Keys are stored, so a change in what goes into one makes earlier results unreachable. */
export const digestOf = (...inputs: unknown[]): string =>
  createHash("sha256").update(JSON.stringify(inputs)).digest("hex");
