interface Tag {
  name: string;
  description: string;
  paths?: RegExp;
  /** Operation IDs, in the order in which a person needs them. Those that are not listed follow. */
  order: string;
}

/**
 * In the order in which a person meets them. Generators make one class of each tag, so Docker's operations have the
 * tags that Docker gives them.
 */
export const TAGS: readonly Tag[] = [
  {
    name: "System",
    description: "Check that the engine answers, and see what it holds and what happens in it.",
    order: "SystemPing SystemPingHead SystemVersion SystemInfo SystemEvents SystemDataUsage SystemAuth",
  },
  {
    name: "Image",
    description: "Pull, build, push and remove the images that containers are made from.",
    paths: /^\/(images|build|commit)\b/,
    order: `ImageCreate ImageList ImageInspect ImageHistory ImageSearch ImageBuild ImageCommit ImageTag ImagePush
      ImageGet ImageGetAll ImageLoad ImageDelete ImagePrune BuildPrune`,
  },
  {
    name: "Container",
    description: "Create, run, watch and remove containers.",
    paths: /^\/containers\b(?!.*\/(exec|checkpoints)\b)/,
    order: `ContainerCreate ContainerStart ContainerList ContainerInspect ContainerLogs ContainerWait ContainerStop
      ContainerRestart ContainerKill ContainerDelete ContainerPrune ContainerStats ContainerTop ContainerAttach
      ContainerAttachWebsocket ContainerResize ContainerPause ContainerUnpause ContainerUpdate ContainerRename
      ContainerArchive ContainerArchiveInfo PutContainerArchive ContainerChanges ContainerExport`,
  },
  {
    name: "Exec",
    description: "Run another command in a running container: create an exec, then start it.",
    paths: /\/exec(\/|$)/,
    order: "ContainerExec ExecStart ExecInspect ExecResize ExecKill",
  },
  {
    name: "Volume",
    description: "Storage that outlives containers.",
    paths: /^\/volumes\b/,
    order: "VolumeCreate VolumeList VolumeInspect VolumeDelete VolumeUpdate VolumePrune",
  },
  {
    name: "Network",
    description: "Networks, and the containers on them.",
    paths: /^\/networks\b/,
    order: "NetworkCreate NetworkList NetworkInspect NetworkDelete NetworkConnect NetworkDisconnect NetworkPrune",
  },
  {
    name: "Distribution",
    description: "Ask a registry about an image without pulling it.",
    paths: /^\/distribution\b/,
    order: "DistributionInspect",
  },
  {
    name: "Swarm",
    description: "Create, join and leave a cluster of engines. Nodes, services, tasks, secrets and configs need one.",
    paths: /^\/swarm\b/,
    order: "SwarmInit SwarmInspect SwarmJoin SwarmUpdate SwarmUnlockkey SwarmUnlock SwarmLeave",
  },
  {
    name: "Node",
    description: "The engines in a swarm.",
    paths: /^\/nodes\b/,
    order: "NodeList NodeInspect NodeDelete NodeUpdate",
  },
  {
    name: "Service",
    description: "What a swarm is to keep running.",
    paths: /^\/services\b/,
    order: "ServiceCreate ServiceList ServiceInspect ServiceDelete ServiceUpdate ServiceLogs",
  },
  {
    name: "Task",
    description: "The containers that run a service.",
    paths: /^\/tasks\b/,
    order: "TaskList TaskInspect TaskLogs",
  },
  {
    name: "Secret",
    description: "Confidential files for services.",
    paths: /^\/secrets\b/,
    order: "SecretCreate SecretList SecretInspect SecretDelete SecretUpdate",
  },
  {
    name: "Config",
    description: "Plain files for services.",
    paths: /^\/configs\b/,
    order: "ConfigCreate ConfigList ConfigInspect ConfigDelete ConfigUpdate",
  },
  {
    name: "Plugin",
    description: "Install and run drivers for volumes, networks and logs, and plugins that authorize requests.",
    paths: /^\/plugins\b/,
    order: `GetPluginPrivileges PluginPull PluginList PluginInspect PluginSet PluginEnable PluginDisable PluginUpgrade
      PluginDelete PluginCreate PluginPush`,
  },
  {
    name: "Checkpoint",
    description: "Save a container's processes, to go on later. Experimental.",
    paths: /\/checkpoints\b/,
    order: "CheckpointCreate CheckpointList CheckpointDelete",
  },
  {
    name: "Session",
    description: "The gRPC connections of BuildKit's clients. A browser cannot make them.",
    paths: /^\/(session|grpc)\b/,
    order: "Session Grpc",
  },
  {
    name: "Debug",
    description: "Reports on the daemon's own process, when it runs with `--debug`.",
    paths: /^\/debug\b/,
    order: "DebugReport DebugProfile DebugSnapshot",
  },
  {
    name: "Docs",
    description: "This document, and a page to try it out.",
    paths: /^\/(docs|openapi)\b/,
    order: "DocsDocument DocsPage DocsAsset",
  },
];

export const tagOf = (path: string): string => TAGS.find(({ paths }) => paths?.test(path))?.name ?? "System";

/** A document groups operations by path, so those of one path end up together, at the place of the first. */
export function inReadingOrder<Operation extends { id: string; tag: string }>(
  operations: readonly Operation[],
): Operation[] {
  return TAGS.flatMap(({ name, order }) => {
    const ids = order.split(/\s+/);
    const rank = ({ id }: Operation) => (ids.includes(id) ? ids.indexOf(id) : ids.length);
    return operations.filter(({ tag }) => tag === name).sort((a, b) => rank(a) - rank(b));
  });
}
