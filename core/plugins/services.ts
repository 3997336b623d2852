import { join } from "node:path";
import { lazy } from "#core/lib/concurrency";
import type { PluginDeps } from "./contract.ts";
import { managedFolderOf } from "./discovery.ts";
import { authorizer } from "./drivers/authorization.ts";
import { IpamPlugins } from "./drivers/ipam.ts";
import { LogPlugins } from "./drivers/log.ts";
import { NetworkPlugin } from "./drivers/network.ts";
import { ReleaseCalls } from "./drivers/release-calls.ts";
import { VolumePlugins } from "./drivers/volume.ts";
import { PluginManager } from "./managed/manager.ts";
import { PluginPaths } from "./managed/paths.ts";
import { PluginRecord } from "./managed/record.ts";
import { PluginStore } from "./managed/store.ts";
import { PluginSupervisor } from "./managed/supervisor.ts";
import { PluginResolver } from "./resolver.ts";
import { UnmanagedPlugins } from "./unmanaged.ts";

export type PluginServices = ReturnType<typeof createPluginServices>;

/** Builds what is behind `Plugins`, and begins to bring the enabled plugins up. */
export function createPluginServices(deps: PluginDeps) {
  const { log, timeoutSeconds } = deps;
  const runFolder = join(deps.execRoot, "plugins");
  const paths = new PluginPaths(managedFolderOf(deps.dataRoot), runFolder);
  const pluginStore = new PluginStore(deps.store.table("plugins", PluginRecord), deps.events);
  const supervisor = new PluginSupervisor({ ...deps, paths });
  const resolver = new PluginResolver(
    pluginStore,
    supervisor,
    new UnmanagedPlugins(join(runFolder, "logging"), timeoutSeconds),
  );
  const releaseCalls = new ReleaseCalls(log);
  const logs = new LogPlugins(resolver, releaseCalls);
  const manager = new PluginManager({
    pluginStore,
    supervisor,
    paths,
    log,
    namesInUse: deps.namesInUse,
    finishCalls: () => releaseCalls.finish(),
  });
  const leftoversListed = manager.recover();
  return {
    resolver,
    manager,
    logs,
    installer: lazy(async () => {
      await leftoversListed;
      return new (await import("./managed/installer.ts")).PluginInstaller({ ...deps, pluginStore, paths });
    }),
    volumes: new VolumePlugins(resolver),
    ipam: new IpamPlugins(resolver, releaseCalls),
    networkDriver: (name: string) => new NetworkPlugin(name, resolver, releaseCalls, join(runFolder, "endpoints"), log),
    authorize: authorizer(resolver),
    async close(leaveRunning: boolean) {
      await releaseCalls.finish();
      await supervisor.close(leaveRunning);
    },
  };
}
