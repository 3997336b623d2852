import type * as z from "zod";

/** One key of daemon.json, which is also a flag. */
export interface Setting<Schema extends z.ZodType = z.ZodType> {
  /** The value as daemon.json holds it. Lists are repeated flags, and maps repeated `key=value` flags. */
  schema: Schema;
  help: string;
  /** The flag's name where it differs from the key, as `registry-mirror` does from `registry-mirrors`. */
  flag?: string;
  short?: string;
  /** Reads one flag value of a setting whose items are not plain strings. */
  fromFlag?(text: string): unknown;
  /** SIGHUP applies a new value. Its users must read it from `settings()` each time. */
  reloadable?: boolean;
}

export const defineSettings = <const Group extends Record<string, Setting>>(group: Group): Group => group;
