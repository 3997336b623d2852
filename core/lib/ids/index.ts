import { randomBytes } from "node:crypto";

/** 64 hexadecimal digits. The short form is never all decimal, since it becomes a host name. */
export function randomId(): string {
  for (;;) {
    const id = randomBytes(32).toString("hex");
    if (/[a-f]/.test(shortId(id))) return id;
  }
}

export function shortId(id: string): string {
  return id.replace(/^sha256:/, "").slice(0, 12);
}
