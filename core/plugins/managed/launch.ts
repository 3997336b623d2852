import { decode } from "#core/api/decode";
import { HostConfig } from "#core/api/host-config";
import { invalid } from "#core/lib/errors";
import { chown, exists, mkdir } from "#core/lib/fs";
import { shortId } from "#core/lib/ids";
import { setLink } from "#core/linux/links";
import { listMounts, MS, mount } from "#core/linux/mount";
import { NetNamespace } from "#core/linux/net-namespace";
import type { OciMount } from "#core/mounts";
import type { Isolation, Launch } from "#core/oci";
import type { PluginPaths } from "./paths.ts";
import type { PluginRecord } from "./record.ts";
import { settingsOf } from "./settings.ts";

/** Where plugins expect these. */
const SOCKETS = "/run/docker/plugins";
export const FIFOS = "/run/docker/logging";
const NAME_FILES = ["/etc/hosts", "/etc/resolv.conf"];
const DEFAULT_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

const bind = (source: string, destination: string, ...options: string[]): OciMount => ({
  source,
  destination,
  type: "bind",
  options: ["rbind", ...options],
});

/** Makes what a plugin's task needs on the host, and gives its spec. `held` must be kept until the task exists. */
export async function prepareLaunch(
  record: PluginRecord,
  { isolation, paths }: { isolation: Isolation; paths: PluginPaths },
  held: AsyncDisposableStack,
): Promise<Launch> {
  const { id, name, config } = record;
  const { Args, Env } = settingsOf(record);
  const args = [...(config.Entrypoint ?? []), ...Args];
  if (args.length === 0) throw invalid(`plugin ${name} has no entrypoint`);
  if (!config.Interface.Socket) throw invalid(`plugin ${name} names no socket in its interface`);
  const mounts = await mountsOf(record, paths);
  const { hostConfig } = await isolation.validate(hostConfigOf(record));

  const { UID = 0, GID = 0 } = config.User;
  for (const folder of [paths.sockets(id), paths.fifos(id)]) {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await chown(folder, UID, GID);
  }
  if (config.PropagatedMount) await share(paths.propagated(id), UID, GID);
  return isolation.prepareLaunch({
    id,
    config: { Hostname: shortId(id), Domainname: "" },
    hostConfig,
    process: {
      args,
      env: Env.some((variable) => variable.startsWith("PATH=")) ? Env : [DEFAULT_PATH, ...Env],
      cwd: config.WorkDir,
      user: `${UID}:${GID}`,
      terminal: false,
    },
    rootfs: paths.rootfs(record),
    mounts,
    rootfsPropagation: mounts.some(({ options }) => options.some((option) => /^r?shared$/.test(option)))
      ? "shared"
      : "rslave",
    networkNamespace: config.Network.Type === "host" ? undefined : await loopbackOnly(held),
    pidOf: () => 0,
  });
}

/** Plugins mount filesystems and run setuid helpers, and are written for an engine that filters neither. */
function hostConfigOf(record: PluginRecord): HostConfig {
  const { Linux, IpcHost, PidHost, Network } = record.config;
  return decode(HostConfig, {
    CapAdd: Linux.Capabilities,
    DeviceCgroupRules: Linux.AllowAllDevices ? ["a *:* rwm"] : [],
    Devices: settingsOf(record).Devices.flatMap(({ Path }) => (Path ? { PathOnHost: Path } : [])),
    Init: false,
    IpcMode: IpcHost ? "host" : "private",
    NetworkMode: Network.Type === "host" ? "host" : "none",
    PidMode: PidHost ? "host" : "",
    UsernsMode: "host",
    SecurityOpt: ["seccomp=unconfined", "apparmor=unconfined", "no-new-privileges=false"],
  });
}

async function mountsOf(record: PluginRecord, paths: PluginPaths): Promise<OciMount[]> {
  const { id, config } = record;
  const own = settingsOf(record).Mounts.map(({ Name, Source, Destination, Type, Options }) => {
    const isBind = Type === "bind" || Options?.some((option) => /^r?bind$/.test(option));
    if (!isBind) return { source: Source || Type, destination: Destination, type: Type, options: Options ?? [] };
    if (!Source) throw invalid(`mount source is not specified for ${Name || Destination}`);
    return { source: Source, destination: Destination, type: "bind", options: Options?.length ? Options : ["rbind"] };
  });
  for (const { type, source } of own) {
    if (type === "bind" && !(await exists(source))) throw invalid(`the plugin mounts ${source}, which does not exist`);
  }
  const nameFiles: string[] = [];
  for (const file of config.Network.Type ? NAME_FILES : []) {
    if (!own.some(({ destination }) => destination === file) && (await exists(file))) nameFiles.push(file);
  }
  const depth = ({ destination }: OciMount) => destination.split("/").filter(Boolean).length;
  return [
    ...own,
    ...nameFiles.map((file) => bind(file, file, "ro")),
    bind(paths.sockets(id), SOCKETS, "rprivate"),
    bind(paths.fifos(id), FIFOS, "rprivate"),
    ...(config.PropagatedMount ? [bind(paths.propagated(id), config.PropagatedMount, "rshared")] : []),
  ].sort((one, other) => depth(one) - depth(other));
}

/** Makes a folder a mount with a peer group of its own, through which the plugin's mounts reach the host. */
async function share(folder: string, uid: number, gid: number): Promise<void> {
  if (await mkdir(folder, { recursive: true })) await chown(folder, uid, gid);
  if (!(await listMounts()).some(({ target }) => target === folder)) {
    await mount(folder, folder, "none", MS.BIND, "");
    await mount("none", folder, "none", MS.PRIVATE, "");
  }
  await mount("none", folder, "none", MS.SHARED, "");
}

async function loopbackOnly(held: AsyncDisposableStack): Promise<string> {
  const namespace = held.adopt(NetNamespace.create(), (each) => each.close());
  await namespace.netlink.request(setLink("lo", { up: true }));
  return `/proc/${process.pid}/fd/${namespace.fd}`;
}
