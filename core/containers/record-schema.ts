import * as z from "zod";
import { ContainerConfig } from "#core/api/container-config";
import { ContainerStatus, Health } from "#core/api/container-state";
import { HostConfig } from "#core/api/host-config";
import { MountPoint } from "#core/api/mounts";
import type { Container } from "./record.ts";

/** What a stored container must look like to be loaded. */
export const ContainerRecord: z.ZodType<Container> = z.object({
  // It becomes the name of folders, cgroups and snapshots.
  id: z.string().regex(/^[0-9a-f]{64}$/),
  name: z.string().min(1),
  created: z.iso.datetime(),
  imageId: z.string(),
  imageSnapshot: z.string(),
  config: ContainerConfig,
  hostConfig: HostConfig,
  mounts: z.array(z.object({ point: MountPoint })),
  selinuxLabels: z.object({ process: z.string(), mount: z.string() }).optional(),
  state: z.object({
    status: ContainerStatus,
    pid: z.int().min(0),
    exitCode: z.int(),
    oomKilled: z.boolean(),
    error: z.string(),
    startedAt: z.string(),
    finishedAt: z.string(),
    restartCount: z.int(),
    stoppedByUser: z.boolean(),
    health: Health.optional(),
  }),
});
