import { posix } from "node:path";
import type { ServiceSpec } from "#core/api/swarm-services";
import type { ContainerSpec, PortConfig, TaskSpec } from "#core/api/swarm-tasks";
import { forbidden, invalid, unsupported, withContext } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";
import { parseSignal } from "#core/linux/signals";
import { isDigest, parseReference } from "#core/registry";
import { constraintTest, constraintWarnings, labelAttribute } from "../scheduler/constraints.ts";
import { getRecord } from "../state/lookup.ts";
import { isGlobal, isJob } from "../state/queries.ts";
import type { SwarmState } from "../state/records.ts";
import { checkReferences, portKeyOf } from "../state/service-allocation.ts";
import { checkTemplates } from "../templates.ts";

const MAX_REPLICAS = 100_000;
const MAX_SPEC_BYTES = 256 * 1024;
const MIN_MEMORY = 4 * 1024 * 1024;
const MIN_NANO_CPUS = 1e6;

/** Checks a service's spec and gives it as it is stored, with networks by ID and its mode spelled out. */
export function validateSpec(state: SwarmState, { Networks, ...given }: ServiceSpec): ServiceSpec {
  if (JSON.stringify(given).length > MAX_SPEC_BYTES)
    throw invalid(`a service's spec is limited to ${MAX_SPEC_BYTES} bytes`);
  if (given.Name.length > 63) throw invalid("name must be 63 characters or fewer");
  if (!/^[a-z\d]([\w-]*[a-z\d])?$/i.test(given.Name)) throw invalid("name must be valid as a DNS name component");
  const template = {
    ...given.TaskTemplate,
    Networks: given.TaskTemplate.Networks?.length ? given.TaskTemplate.Networks : Networks,
  };
  const spec = {
    ...given,
    TaskTemplate: validateTemplate(state, template),
    Mode: validateMode(given.Mode),
    EndpointSpec: given.EndpointSpec && validateEndpoint(given.EndpointSpec),
  };
  if (isJob(spec) && spec.UpdateConfig) throw invalid("Jobs may not have an update config");
  if (spec.RollbackConfig?.FailureAction === "rollback") throw invalid("a rollback that fails cannot be rolled back");
  if (isGlobal(spec) && spec.TaskTemplate.Placement?.MaxReplicas) {
    throw invalid("maxreplicas can only be used with replicated or replicated-job mode");
  }
  const onHost = spec.TaskTemplate.Networks?.some(({ Target }) => state.networks.get(Target)?.spec.name === "host");
  const inMesh = spec.EndpointSpec?.Ports?.some(({ PublishMode }) => PublishMode === "ingress");
  if (onHost && (inMesh || spec.TaskTemplate.Networks?.length !== 1)) {
    throw invalid("a service on the host network can have no other network and no ingress port");
  }
  checkReferences(state, spec);
  return spec;
}

function validateMode(mode: ServiceSpec["Mode"]): ServiceSpec["Mode"] {
  if (Object.values(mode).filter(Boolean).length > 1) throw invalid("must specify only one service mode");
  if (mode.Global || mode.GlobalJob) return mode;
  const { MaxConcurrent = 1, TotalCompletions = MaxConcurrent } = mode.ReplicatedJob ?? {};
  const { Replicas = 1 } = mode.Replicated ?? {};
  if (Math.max(Replicas, TotalCompletions) > MAX_REPLICAS)
    throw invalid(`a service is limited to ${MAX_REPLICAS} replicas`);
  return mode.ReplicatedJob ? { ReplicatedJob: { MaxConcurrent, TotalCompletions } } : { Replicated: { Replicas } };
}

function validateEndpoint({ Mode, Ports }: NonNullable<ServiceSpec["EndpointSpec"]>): ServiceSpec["EndpointSpec"] {
  const published = new Set<string>();
  const validatePort = (given: PortConfig): PortConfig => {
    const port = { ...given, Protocol: given.Protocol || "tcp", PublishMode: given.PublishMode || "ingress" };
    if (!port.TargetPort) throw invalid("EndpointSpec: a port needs a TargetPort");
    if (Mode === "dnsrr" && port.PublishMode === "ingress") {
      throw invalid("EndpointSpec: port published with ingress mode can't be used with dnsrr mode");
    }
    if (port.PublishedPort && published.has(portKeyOf(port)))
      throw invalid("EndpointSpec: duplicate published ports provided");
    published.add(portKeyOf(port));
    return { ...port, PublishedPort: port.PublishedPort || undefined };
  };
  return { Mode: Mode || "vip", Ports: Ports?.map(validatePort) };
}

function validateTemplate(state: SwarmState, template: TaskSpec): TaskSpec {
  const { ContainerSpec, Runtime, Resources, Placement, Networks, LogDriver } = template;
  if (Runtime && Runtime !== "container")
    throw unsupported(`the runtime ${JSON.stringify(Runtime)} is not supported: services run containers`);
  for (const field of ["PluginSpec", "NetworkAttachmentSpec"] as const) {
    if (template[field]) throw unsupported(`${field} is not supported: services run containers`);
  }
  if (!ContainerSpec) throw invalid("TaskSpec: missing runtime: a ContainerSpec is needed");
  checkContainer(ContainerSpec);
  for (const { NanoCPUs, MemoryBytes } of [Resources?.Limits ?? {}, Resources?.Reservations ?? {}]) {
    if (NanoCPUs && NanoCPUs < MIN_NANO_CPUS)
      throw invalid(`invalid cpu value ${NanoCPUs / 1e9}: Must be at least 0.001`);
    if (MemoryBytes && MemoryBytes < MIN_MEMORY)
      throw invalid(`invalid memory value ${MemoryBytes}: Must be at least 4MiB`);
  }
  constraintTest(Placement);
  const networks = Networks?.map((attachment) => {
    const { id, spec } = getRecord(state, "networks", attachment.Target);
    if (spec.ingress) throw forbidden(`Service cannot be explicitly attached to the ingress network "${spec.name}"`);
    return { ...attachment, Target: id };
  });
  if (new Set(networks?.map(({ Target }) => Target)).size < (networks?.length ?? 0))
    throw invalid("a network is named twice");
  return {
    ...template,
    ContainerSpec: { ...ContainerSpec, Isolation: "default" },
    Networks: networks,
    LogDriver: LogDriver?.Name || LogDriver?.Options ? LogDriver : undefined,
    Runtime: "container",
  };
}

/** What is accepted, as dockerd accepts it, but has no effect. */
export function warningsFor({ TaskTemplate }: ServiceSpec): string[] {
  const preferences = (TaskTemplate.Placement?.Preferences ?? [])
    .filter(({ Spread }) => !labelAttribute(Spread.SpreadDescriptor))
    .map(
      ({ Spread }) =>
        `the preference ${Spread.SpreadDescriptor} has no effect: it must begin with node.labels. or engine.labels.`,
    );
  return [...constraintWarnings(TaskTemplate.Placement), ...preferences];
}

function checkContainer(spec: ContainerSpec): void {
  if (!spec.Image) throw invalid("ContainerSpec: image reference must be provided");
  try {
    if (!isDigest(spec.Image)) parseReference(spec.Image);
  } catch (error) {
    throw withContext(`ContainerSpec: ${JSON.stringify(spec.Image)} is not a valid repository/tag`, error);
  }
  if (Object.values(spec.Privileges?.CredentialSpec ?? {}).some(Boolean))
    throw unsupported("CredentialSpec is for Windows only");
  if (spec.Isolation && spec.Isolation !== "default")
    throw unsupported(`the isolation ${spec.Isolation} is for Windows only`);
  if (spec.StopSignal) parseSignal(spec.StopSignal);
  for (const line of spec.Hosts ?? []) {
    const [address = "", name] = line.trim().split(/\s+/);
    if (!name || !(canonicalAddress(address) || address === "host-gateway")) {
      throw invalid(`invalid host ${JSON.stringify(line)}: expected an address and a name`);
    }
  }
  const targets = new Set<string>();
  const claim = (target: string) => {
    const path = posix.resolve("/", target);
    if (targets.has(path)) throw invalid(`ContainerSpec: duplicate mount point: ${target}`);
    targets.add(path);
  };
  for (const { Type, Target } of spec.Mounts ?? []) {
    if (Type === "cluster") throw unsupported("cluster volumes (CSI) are not supported");
    if (!["", "bind", "volume", "tmpfs", "image"].includes(Type))
      throw invalid(`invalid mount type ${JSON.stringify(Type)}`);
    claim(Target);
  }
  for (const [folder, references = []] of [
    ["/run/secrets", spec.Secrets],
    ["/", spec.Configs],
  ] as const) {
    for (const { File } of references) {
      if (!File?.Name) throw invalid("malformed secret or config reference: no target file provided");
      if (![File.UID, File.GID].every((id) => /^\d{0,9}$/.test(id)))
        throw invalid(`the UID and GID of ${File.Name} must be numbers`);
      claim(posix.resolve(folder, File.Name));
    }
  }
  checkTemplates(spec);
}
