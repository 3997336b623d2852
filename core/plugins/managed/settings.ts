import type { PluginConfig, PluginSettings } from "#core/api/plugins";
import { invalid } from "#core/lib/errors";
import type { PluginRecord } from "./record.ts";

type Configured = Pick<PluginRecord, "config" | "assigned">;
type Described = { Name: string; Settable: string[] | null };

/** The one field that can be set in each part of a config. */
const FIELDS = { env: "value", mount: "source", device: "path", args: "value" } as const;
type Part = keyof typeof FIELDS;

const itemsOf = ({ Env, Mounts, Linux, Args }: PluginConfig): [Part, Described[] | null][] => [
  ["env", Env],
  ["mount", Mounts],
  ["device", Linux.Devices],
  ["args", [Args]],
];

const isSettable = (part: Part, { Settable }: Described) => Settable?.includes(FIELDS[part]) ?? false;

/** The config's values with the user's laid over them. One that the present release does not let be set lies dormant. */
export function settingsOf({ config, assigned }: Configured): PluginSettings {
  const chosen = (part: Part, item: Described) =>
    isSettable(part, item) ? assigned[`${part}:${item.Name}`] : undefined;
  return {
    Args: chosen("args", config.Args)?.split(" ").filter(Boolean) ?? config.Args.Value ?? [],
    Devices: (config.Linux.Devices ?? []).map((device) => ({
      ...device,
      Path: chosen("device", device) ?? device.Path,
    })),
    Env: (config.Env ?? []).flatMap((variable) => {
      const value = chosen("env", variable) ?? variable.Value;
      return value === null ? [] : `${variable.Name}=${value}`;
    }),
    Mounts: (config.Mounts ?? []).map((mount) => ({ ...mount, Source: chosen("mount", mount) ?? mount.Source })),
  };
}

/** Applies texts of the form `name[.field][=value]`, and gives the new `assigned`. */
export function assign({ config, assigned }: Configured, texts: readonly string[]): PluginRecord["assigned"] {
  const items = itemsOf(config).flatMap(([part, all]) => (all ?? []).map((item) => ({ part, item })));
  const named = (name: string) => items.find(({ item }) => item.Name === name);
  const changes = texts.map((text) => {
    const [, target, value = ""] = /^([^=]+)(?:=(.*))?$/s.exec(text) ?? [];
    if (!target) throw invalid("invalid format, must be <name>[.<field>][=<value>]");
    if (value.includes("\0")) throw invalid(`the value of ${JSON.stringify(target)} cannot contain a NUL byte`);
    const [, name = target, field] = (!named(target) && /^(.+)\.([^.]*)$/s.exec(target)) || [];
    const found = named(name);
    if (!found) throw invalid(`setting ${JSON.stringify(name)} not found in the plugin configuration`);
    if (!isSettable(found.part, found.item) || (field && field !== FIELDS[found.part])) {
      throw invalid(`${JSON.stringify(target)} is not settable`);
    }
    return [`${found.part}:${name}`, value];
  });
  return { ...assigned, ...Object.fromEntries(changes) };
}
