import { join } from "node:path";
import type { Logger } from "pino";
import type { Tasks } from "#core/containerd";
import type { EventPublisher } from "#core/events";
import type { ImageSource } from "#core/images";
import type { ContainerLogging, LogSource } from "#core/logs";
import type { ContainerMounting } from "#core/mounts";
import type { RootFilesystems, RootfsKey } from "#core/mounts/rootfs";
import type { ContainerNetworking, NetworkContainer } from "#core/networks";
import type { Isolation } from "#core/oci";
import type { Store } from "#core/store";
import type { Container } from "./record.ts";

/** What containers stand on. Each part of this folder picks the few that it uses. */
export interface ContainerDeps {
  store: Store;
  tasks: Tasks;
  rootfs: RootFilesystems;
  images: ImageSource;
  isolation: Isolation;
  logs: ContainerLogging;
  mounts: ContainerMounting;
  networks: ContainerNetworking;
  events: EventPublisher;
  log: Logger;
  /** Whether a container needs something that comes up after start-up, so that its restart policy has to wait. */
  defersRestart(id: string): boolean;
  /** Whether checkpoints are allowed. */
  experimental: boolean;
  /** Holds a folder of logs and name files for each container. */
  dataFolder: string;
  /** Holds FIFOs, and is empty after a reboot. */
  runFolder: string;
}

// A container in the terms of each dependency.

export const folderOf = (dataFolder: string, id: string): string => join(dataFolder, id);

export function networkContainerOf(
  dataFolder: string,
  container: Pick<Container, "id" | "name" | "config" | "hostConfig">,
): NetworkContainer {
  const { id, name, config, hostConfig } = container;
  return { id, name, config, hostConfig, folder: folderOf(dataFolder, id) };
}

export function logSourceOf(
  dataFolder: string,
  { id, name, imageId, created, config, hostConfig }: Container,
): LogSource {
  return { id, name, imageId, created, config, logConfig: hostConfig.LogConfig, folder: folderOf(dataFolder, id) };
}

export const rootfsKeyOf = (container: Pick<Container, "id" | "imageSnapshot" | "selinuxLabels">): RootfsKey => ({
  key: container.id,
  parent: container.imageSnapshot,
  label: container.selinuxLabels?.mount,
});

/** With the owners that its processes have on the host. Volumes are seeded from the other, with those of the image. */
export const runRootfsKeyOf = (container: Container): RootfsKey => ({
  ...rootfsKeyOf(container),
  remapped: container.hostConfig.UsernsMode !== "host",
});

export function emitEvent(events: EventPublisher, container: Container, action: string, more?: Record<string, string>) {
  const { id, name, config } = container;
  events.publish({
    type: "container",
    action,
    id,
    attributes: { ...config.Labels, ...more, image: config.Image, name },
  });
}
