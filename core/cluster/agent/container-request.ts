import { hostname, machine } from "node:os";
import { ContainerConfig } from "#core/api/container-config";
import { decode } from "#core/api/decode";
import { Endpoints } from "#core/api/endpoints";
import { HostConfig } from "#core/api/host-config";
import type { MountRequest } from "#core/api/mounts";
import type { ContainerSpec } from "#core/api/swarm-tasks";
import type { AssignedTask } from "../rpc/protocol.ts";
import { DEFAULT_STOP_GRACE, taskNameOf } from "../state/queries.ts";
import type { TaskRecord } from "../state/records.ts";
import type { TemplateContext } from "../templates.ts";

const TASK_ID_LABEL = "com.docker.swarm.task.id";

/** The label alone is not enough: an image that was committed from a task passes it on to users' containers. */
export function taskIdOf({
  name,
  config,
}: {
  name: string;
  config: Pick<ContainerConfig, "Labels">;
}): string | undefined {
  const id = config.Labels?.[TASK_ID_LABEL];
  return id && (name.endsWith(`.${id}`) || name === config.Labels?.["com.docker.swarm.task.name"]) ? id : undefined;
}

export const contextOf = ({ task, service }: AssignedTask): TemplateContext => ({
  service: { id: task.serviceId, ...service },
  node: { id: task.nodeId ?? "", hostname: hostname(), architecture: machine() },
  task: { id: task.id, name: taskNameOf(service.name, task), slot: `${task.slot ?? task.nodeId}` },
});

/** The container that runs a task. `spec` has its templates filled in, and `files` mount its secrets and configs. */
export function containerRequestOf(assigned: AssignedTask, spec: ContainerSpec, files: readonly MountRequest[]) {
  const { task, service, networks } = assigned;
  const name = taskNameOf(service.name, task);
  const { Limits = {}, Reservations = {} } = task.spec.Resources ?? {};
  const ports = Map.groupBy(task.hostPorts, ({ TargetPort, Protocol }) => `${TargetPort}/${Protocol}`);
  const config = decode(ContainerConfig, {
    Image: spec.Image,
    Hostname: spec.Hostname,
    User: spec.User,
    WorkingDir: spec.Dir,
    Tty: spec.TTY,
    OpenStdin: spec.OpenStdin,
    Env: [...(spec.Env ?? []), ...resourceVariablesOf(task)],
    Entrypoint: spec.Command?.length ? spec.Command : null,
    Cmd: spec.Args?.length ? spec.Args : null,
    Healthcheck: spec.Healthcheck,
    StopSignal: spec.StopSignal,
    StopTimeout: Math.ceil((spec.StopGracePeriod ?? DEFAULT_STOP_GRACE) / 1e9),
    ExposedPorts: Object.fromEntries(ports.keys().map((port) => [port, {}])),
    Labels: {
      ...spec.Labels,
      "com.docker.swarm.node.id": task.nodeId,
      "com.docker.swarm.service.id": task.serviceId,
      "com.docker.swarm.service.name": service.name,
      "com.docker.swarm.task": "",
      [TASK_ID_LABEL]: task.id,
      "com.docker.swarm.task.name": name,
    },
  });
  const hostConfig = decode(HostConfig, {
    NetworkMode: networks[0]?.name,
    PortBindings: Object.fromEntries(
      ports
        .entries()
        .map(([port, bindings]) => [
          port,
          bindings.map(({ PublishedPort }) => ({ HostPort: `${PublishedPort ?? ""}` })),
        ]),
    ),
    Mounts: spec.Mounts?.map((mount) => ({ ...mount, Type: mount.Type || "bind" })),
    LogConfig: { Type: task.spec.LogDriver?.Name, Config: task.spec.LogDriver?.Options },
    NanoCpus: Limits.NanoCPUs,
    Memory: Limits.MemoryBytes,
    PidsLimit: Limits.Pids || null,
    MemoryReservation: Math.min(Reservations.MemoryBytes ?? 0, Limits.MemoryBytes || Number.POSITIVE_INFINITY),
    GroupAdd: spec.Groups,
    Init: spec.Init,
    ReadonlyRootfs: spec.ReadOnly,
    Sysctls: spec.Sysctls,
    CapAdd: spec.CapabilityAdd,
    CapDrop: spec.CapabilityDrop,
    Ulimits: spec.Ulimits,
    OomScoreAdj: spec.OomScoreAdj,
    SecurityOpt: securityOptionsOf(spec),
    Dns: spec.DNSConfig?.Nameservers,
    DnsSearch: spec.DNSConfig?.Search,
    DnsOptions: spec.DNSConfig?.Options,
    ExtraHosts: spec.Hosts?.flatMap((line) => {
      const [address, ...names] = line.trim().split(/\s+/);
      return names.map((host) => `${host}:${address}`);
    }),
  });
  const endpoints = networks.map(({ name, address, options }) => [
    name,
    { IPAMConfig: address ? { IPv4Address: address } : null, DriverOpts: options },
  ]);
  return {
    name,
    config,
    hostConfig,
    unlistedMounts: files,
    endpoints: decode(Endpoints, Object.fromEntries(endpoints)),
  };
}

function resourceVariablesOf({ resources = [] }: TaskRecord): string[] {
  const given = resources.flatMap(
    ({ NamedResourceSpec, DiscreteResourceSpec }) => NamedResourceSpec ?? DiscreteResourceSpec ?? [],
  );
  return [...Map.groupBy(given, ({ Kind }) => Kind)].map(
    ([kind, items]) => `DOCKER_RESOURCE_${kind.toUpperCase()}=${items.map(({ Value }) => Value).join(",")}`,
  );
}

function securityOptionsOf({ Privileges }: ContainerSpec): string[] {
  const { SELinuxContext: label, Seccomp, AppArmor, NoNewPrivileges } = Privileges ?? {};
  const labels = (["User", "Role", "Type", "Level"] as const).map(
    (part) => label?.[part] && `label=${part.toLowerCase()}:${label[part]}`,
  );
  return [
    ...(label?.Disable ? ["label=disable"] : labels),
    Seccomp?.Mode === "unconfined" && "seccomp=unconfined",
    Seccomp?.Mode === "custom" && `seccomp=${Buffer.from(Seccomp.Profile ?? "", "base64")}`,
    AppArmor?.Mode === "disabled" && "apparmor=unconfined",
    NoNewPrivileges && "no-new-privileges=true",
  ].flatMap((option) => option || []);
}
