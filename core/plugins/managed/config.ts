import { isAbsolute } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { decodeJson } from "#core/api/decode";
import { PluginConfig, type PluginPrivileges } from "#core/api/plugins";
import { invalid, withContext } from "#core/lib/errors";

export const MAX_CONFIG_BYTES = 1024 * 1024;
const MAX_TYPE_LENGTH = 256;

/** Reads a config.json, and refuses one whose plugin could never work. */
export function parseConfig(bytes: Buffer): PluginConfig {
  try {
    const config = decodeJson(PluginConfig, bytes.toString());
    const { Interface, PropagatedMount } = config;
    if (/[/\0]|^\.\.?$/.test(Interface.Socket)) throw invalid("Interface.Socket must be a file name, not a path");
    if (PropagatedMount && !isAbsolute(PropagatedMount)) throw invalid("PropagatedMount must be an absolute path");
    const odd = Interface.Types?.find((type) => type.length > MAX_TYPE_LENGTH || !/^.+\.[^./]+(\/.*)?$/.test(type));
    if (odd !== undefined) throw invalid(`"${odd}" is not an interface type such as docker.volumedriver/1.0`);
    return config;
  } catch (error) {
    throw withContext("invalid plugin config", error);
  }
}

/** What a plugin asks for beyond a container's rights. Clients show the names, and send them back. */
export function privilegesOf({ Network, IpcHost, PidHost, Mounts, Linux }: PluginConfig): PluginPrivileges {
  const ask = (Name: string, Description: string, ...Value: string[]) => [{ Name, Description, Value }];
  const flag = (isSet: boolean, name: string, description: string) => (isSet ? ask(name, description, "true") : []);
  return [
    ...(["", "null", "bridge"].includes(Network.Type) ? [] : ask("network", "The network that it joins", Network.Type)),
    ...flag(IpcHost, "host ipc namespace", "It shares the host's IPC objects"),
    ...flag(PidHost, "host pid namespace", "It sees the host's processes"),
    ...(Mounts ?? []).flatMap(({ Source }) => (Source === null ? [] : ask("mount", "A path of the host", Source))),
    ...(Linux.Devices ?? []).flatMap(({ Path }) => (Path === null ? [] : ask("device", "A device of the host", Path))),
    ...flag(Linux.AllowAllDevices, "allow-all-devices", "It may create, read and write any device"),
    ...(Linux.Capabilities?.length ? ask("capabilities", "Further Linux capabilities", ...Linux.Capabilities) : []),
  ];
}

/** The grant must be exact, so that a plugin which has changed since the prompt is not installed unseen. */
export function checkGrant(config: PluginConfig, granted: PluginPrivileges): void {
  const summary = (privileges: PluginPrivileges) =>
    privileges.map(({ Name, Value }) => `${Name} ${JSON.stringify((Value ?? []).toSorted())}`).sort();
  const needed = summary(privilegesOf(config));
  if (isDeepStrictEqual(needed, summary(granted))) return;
  throw invalid(`incorrect privileges: the plugin asks for ${needed.join(", ") || "none"}`);
}
