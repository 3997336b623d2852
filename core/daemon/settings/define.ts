import type * as z from "zod";

/** One key of daemon.json, which is also a flag. */
export interface Setting<Schema extends z.ZodType = z.ZodType> {
  /** The value as daemon.json holds it. Lists are repeated flags, and maps repeated `key=value` flags. */
  schema: Schema;
  help: string;
  /** The flag's name where it differs from the key, as `registry-mirror` does from `registry-mirrors`. */
  flag?: string;
  short?: string;
  /**
   * Turns one flag value into what daemon.json would hold: the whole value, one item of a list, or for a map an object
   * (or `[key, value]` pair) that is merged with the others. It may throw; the flag's name is put before the message.
   */
  fromFlag?(text: string): unknown;
  /** SIGHUP applies a new value. Its users must read it from `settings()` each time. */
  reloadable?: boolean;
}

export type ValuesOf<Settings extends Record<string, Setting>> = {
  readonly [Key in keyof Settings]: z.output<Settings[Key]["schema"]>;
};

/**
 * Throws when values contradict each other, with a message that names them. `given` tells what the user set from what
 * is a default. It runs at start-up, on `--validate` and before each reload, and changes nothing.
 */
type Check<Settings extends Record<string, Setting>> = (
  values: ValuesOf<Settings>,
  given: (key: keyof Settings & string) => boolean,
) => unknown;

export function defineSettings<const Settings extends Record<string, Setting>>(
  settings: Settings,
  check?: Check<Settings>,
) {
  return { settings, check };
}
