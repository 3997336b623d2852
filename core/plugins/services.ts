import { join } from "node:path";
import { lazy } from "#core/lib/concurrency";
import type { PluginsSetup } from "./contract.ts";
import { managedFolderOf } from "./discovery.ts";
import { authorizer } from "./drivers/authorization.ts";
import { IpamPlugins } from "./drivers/ipam.ts";
import { LogPlugins } from "./drivers/log.ts";
import { NetworkPlugin } from "./drivers/network.ts";
import { Farewells } from "./drivers/release-calls.ts";
import { VolumePlugins } from "./drivers/volume.ts";
import { Manager } from "./managed/manager.ts";
import { Places } from "./managed/paths.ts";
import { Catalog } from "./managed/store.ts";
import { Runner } from "./managed/supervisor.ts";
import { Directory } from "./resolver.ts";
import { Unmanaged } from "./unmanaged.ts";

export type Parts = ReturnType<typeof assemble>;

/** Builds what is behind `Plugins`, and begins to bring the enabled plugins up. */
export function assemble(setup: PluginsSetup) {
  const { log, timeoutSeconds } = setup;
  const runFolder = join(setup.execRoot, "plugins");
  const places = new Places(managedFolderOf(setup.dataRoot), runFolder);
  const catalog = new Catalog(setup.store.table("plugins"), setup.events);
  const runner = new Runner({ ...setup, places });
  const directory = new Directory(catalog, runner, new Unmanaged(join(runFolder, "logging"), timeoutSeconds));
  const farewells = new Farewells(log);
  const logs = new LogPlugins(directory, farewells);
  const manager = new Manager({
    catalog,
    runner,
    places,
    log,
    namesInUse: setup.namesInUse,
    finishCalls: () => farewells.finish(),
  });
  manager.recover();
  return {
    directory,
    manager,
    logs,
    installer: lazy(async () => new (await import("./managed/installer.ts")).Installer({ ...setup, catalog, places })),
    volumes: new VolumePlugins(directory),
    ipam: new IpamPlugins(directory, farewells),
    networkDriver: (name: string) => new NetworkPlugin(name, directory, farewells, join(runFolder, "endpoints")),
    authorize: authorizer(directory),
    async close(leaveRunning: boolean) {
      await farewells.finish();
      await runner.close(leaveRunning);
    },
  };
}
