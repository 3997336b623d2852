import { join } from "node:path";
import type { ContainerAccess } from "#core/containers";
import { Stats } from "#core/containers/stats";
import { findProgram } from "#core/linux/processes";
import { type Isolation, openIsolation } from "#core/oci";
import type { BaseServices } from "../base-services.ts";
import { isolationSettingsOf } from "../settings/isolation.ts";

export function wireIsolation({ settings, log, rootfs }: BaseServices): Promise<Isolation> {
  const fixed = {
    runFolder: settings()["exec-root"],
    scriptFolder: join(settings()["data-root"], "runtimes"),
    noPivotRoot: Boolean(process.env.DOCKER_RAMDISK),
    remap: rootfs.remap,
    checkpoints: settings().experimental && findProgram("criu") !== undefined,
  };
  return openIsolation(() => ({ ...fixed, ...isolationSettingsOf(settings()) }), log);
}

export function wireStats({ containers, isolation }: { containers: ContainerAccess; isolation: Isolation }): Stats {
  return new Stats(containers, isolation);
}
