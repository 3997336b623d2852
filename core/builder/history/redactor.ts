import { looksSecret } from "../checks/secret-names.ts";
import { withoutCredentials } from "../sources/urls.ts";

/** A shorter value would be found all over the text, and could be guessed from the gaps. */
const MIN_SECRET_BYTES = 4;
const MAX_SECRET_OPTIONS = 100;
const HIDDEN = "xxxxx";

/** Keeps a build's secrets out of its record: those from `--secret`, options that are named like one, and logins in URLs. */
export class Redactor {
  readonly #inOptions: Buffer[];
  readonly #mounted: ReadonlyMap<string, Uint8Array>;

  /** `mounted` grows as the build asks for secrets. */
  constructor(options: Readonly<Record<string, string>>, mounted: ReadonlyMap<string, Uint8Array>) {
    const values = Object.entries(options).flatMap(([key, value]) =>
      isSecretKey(key) ? value : (/\w:\/\/(?:[^/\s:]*:)?([^/\s]*)@/.exec(value.slice(0, 4096))?.[1] ?? []),
    );
    this.#inOptions = values.slice(0, MAX_SECRET_OPTIONS).map((value) => Buffer.from(value));
    this.#mounted = mounted;
  }

  options(options: Readonly<Record<string, string>>): Record<string, string> {
    // Cache backends take their tokens as attributes.
    const kept = Object.entries(options).filter(([key]) => !/^cache-(im|ex)ports$/.test(key));
    return Object.fromEntries(kept.map(([key, value]) => [key, isSecretKey(key) ? HIDDEN : withoutCredentials(value)]));
  }

  text(text: string): string {
    return withoutCredentials(this.bytes(Buffer.from(text)).toString());
  }

  /** Overwrites in place, so that pieces of output keep their lengths. */
  bytes(bytes: Buffer): Buffer {
    const found = [...this.#inOptions, ...this.#mounted.values()].flatMap((value) => {
      // The last newline of a secret's file is often gone by the time that it is printed.
      const secret = Buffer.from(Buffer.from(value).toString("latin1").trim(), "latin1");
      return secret.length < MIN_SECRET_BYTES ? [] : [secret];
    });
    // One secret can be part of another.
    for (const secret of found.sort((one, other) => other.length - one.length)) {
      for (let at = bytes.indexOf(secret); at >= 0; at = bytes.indexOf(secret, at + secret.length)) {
        bytes.fill("*", at, at + secret.length);
      }
    }
    return bytes;
  }
}

const isSecretKey = (key: string) => looksSecret(key.replace(/^(build-arg|label):/, ""));
