import type { ContainerConfig } from "#core/api/container-config";
import type { EndpointSettings } from "#core/api/endpoints";
import type { HostConfig } from "#core/api/host-config";
import { shortId } from "#core/lib/ids";
import { capabilitiesFor } from "#core/oci";

/** Whom a sandbox is for: a container, or a build step. */
export interface SandboxOwner {
  readonly id: string;
  readonly name: string;
  /** Where its name files go. */
  readonly folder: string;
  readonly config: Pick<ContainerConfig, "Hostname" | "Domainname" | "ExposedPorts">;
  readonly hostConfig: Partial<
    Pick<HostConfig, "Dns" | "DnsOptions" | "DnsSearch" | "ExtraHosts" | "PortBindings" | "PublishAllPorts"> &
      Pick<HostConfig, "CapAdd" | "CapDrop" | "Privileged" | "Sysctls">
  >;
}

/** What the user asked of an endpoint. It is stored. */
export interface EndpointRequest
  extends Partial<
    Pick<EndpointSettings, "IPAMConfig" | "Links" | "Aliases" | "MacAddress" | "DriverOpts" | "GwPriority">
  > {
  /** The network's name, or whatever the user wrote if there was no such network then. */
  network: string;
}

export function mayChangeFirewall({ hostConfig }: SandboxOwner): boolean {
  const { CapAdd = null, CapDrop = null, Privileged = false } = hostConfig;
  return capabilitiesFor({ CapAdd, CapDrop, Privileged }, ["CAP_NET_ADMIN"]).length > 0;
}

export function dnsNamesOf({ id, name, config }: SandboxOwner, request: EndpointRequest): string[] {
  return [...new Set([name, ...(request.Aliases ?? []), shortId(id), config.Hostname])].filter(Boolean);
}
