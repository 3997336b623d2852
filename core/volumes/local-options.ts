import { lookup } from "node:dns/promises";
import { invalid, messageOf, systemError } from "#core/lib/errors";
import { MS, mount, unmount } from "#core/linux/mount";
import { parseMountOptions } from "#core/linux/mount-options";

type Options = Readonly<Record<string, string>>;

/** Each option of the local driver, with those that it needs beside it. */
const NEEDS = new Map([
  ["type", ["device"]],
  ["device", ["type"]],
  ["o", ["device", "type"]],
]);

export function checkOptions(options: Options): void {
  for (const name of Object.keys(options)) {
    if (name === "size") throw invalid("quota size requested but no quota support");
    if (!NEEDS.has(name)) throw invalid(`invalid option: ${JSON.stringify(name)}`);
    if (options[name]?.includes("\0")) throw invalid(`option "${name}" holds a zero byte`);
  }
  for (const needed of Object.keys(options).flatMap((name) => NEEDS.get(name) ?? [])) {
    if (!(needed in options)) throw invalid(`missing required option: "${needed}"`);
  }
  if (options.type === "cifs" && /^\/\/[^/]*:\d+(\/|$)/.test(options.device ?? "")) {
    throw invalid("port not allowed in CIFS device URL, include 'port' in 'o='");
  }
}

/** Mounts what the options name, as `mount -t type -o o device target` would. */
export async function mountDevice({ type = "", device = "", o = "" }: Options, target: string): Promise<void> {
  const { flags, propagation, data } = parseMountOptions(o);
  try {
    await mount(device, target, type, flags, (await withAddress(type, device, data)).join(","));
    // A new bind mount ignores every other flag.
    const limits = flags & ~(MS.BIND | MS.REC);
    if (flags & MS.BIND && limits) await mount("", target, "", MS.REMOUNT | MS.BIND | limits, "");
    if (propagation) await mount("", target, "", propagation, "");
  } catch (error) {
    await unmount(target);
    const shown = data.map((word) => word.replace(/^(pass(?:word2?)?)=.*/s, "$1=********")).join(",");
    const reason = messageOf(error).replace(/^mount: /, "");
    throw systemError(
      `failed to mount local volume: mount ${device}:${target}${shown && `, data: ${shown}`}: ${reason}`,
    );
  }
}

/** The kernel's network file systems take the server as an address, never as a name. */
async function withAddress(type: string, device: string, data: string[]): Promise<string[]> {
  if (!["nfs", "nfs4", "cifs"].includes(type)) return data;
  const given = data.find((word) => word.startsWith("addr="));
  if (!given && data.some((word) => word.startsWith("ip="))) return data;
  const server = given?.slice("addr=".length) ?? (type === "cifs" ? /^\/\/([^/]+)/.exec(device)?.[1] : undefined);
  if (!server) return data;
  const { address } = await lookup(server.replace(/^\[(.*)\]$/, "$1"), { order: "ipv4first" });
  return [...data.filter((word) => word !== given), `addr=${address}`];
}
