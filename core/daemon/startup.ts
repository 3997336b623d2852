import { flushCompileCache } from "node:module";
import { join } from "node:path";
import type { Logger } from "pino";
import { ContainerdSupervisor } from "#core/containerd/supervisor";
import { setOwnFolders, setStorageTimeout } from "#core/lib/fs";
import { runsSelinux } from "#core/linux/selinux";
import { openRemap } from "#core/linux/userns";
import { dropBallastIfFull } from "#core/store/space-reserve";
import { prepareProcess } from "./environment.ts";
import type { EventLoopMonitor } from "./event-loop-monitor.ts";
import { checkContainerd, checkHost } from "./host-check.ts";
import { releaseMemoryWhenIdle } from "./idle-memory.ts";
import { bindSockets } from "./listening/sockets.ts";
import { lockPidfile, lockRoots } from "./locks.ts";
import { SETTINGS, type Settings } from "./settings/schema.ts";

export interface Daemon {
  /** To be called when `settings()` has new values. */
  reloaded(): void;
  /** In seconds, of the running containers that have set one. A shutdown can take that much longer. */
  longestStopTimeout(): number;
  /** Goes on past a step that fails, and tells whether none did. */
  stop(): Promise<boolean>;
}

/**
 * Brings the daemon up. Whatever can refuse the start-up comes before anything that touches containers, and clients that
 * connect meanwhile wait until the stored containers are loaded.
 */
export async function startDaemon(settings: () => Settings, log: Logger, monitor: EventLoopMonitor): Promise<Daemon> {
  const { "data-root": dataRoot, "exec-root": execRoot, pidfile, containerd: address } = settings();
  // A start-up that fails gives these back, and leaves running containers to the next one.
  await using claimed = new AsyncDisposableStack();

  // Modes are then what the code asks for, whatever the shell that started the daemon had set.
  process.umask(0o022);
  checkHost(settings());
  claimed.use(await lockRoots(dataRoot, execRoot));
  claimed.use(await lockPidfile(pidfile));
  const sockets = claimed.use(await bindSockets(settings(), log));
  setOwnFolders({ dataRoot, execRoot, except: ["volumes", "mounts", "plugins"].map((name) => join(dataRoot, name)) });
  setStorageTimeout(() => settings()["storage-timeout"] * 1000);
  if (await dropBallastIfFull(dataRoot)) log.warn(`the disk of ${dataRoot} is full: remove or prune something`);
  await prepareProcess(settings(), log);
  if (runsSelinux()) await (await import("./label-roots.ts")).labelRoots(dataRoot, execRoot, log);

  let leaveRunning = false;
  const supervisor = address ? undefined : new ContainerdSupervisor(dataRoot, execRoot, log);
  claimed.defer(() => (leaveRunning ? undefined : supervisor?.stop()));
  // A failure to start shows again, and is reported, when the connection is opened.
  void supervisor?.ensureRunning().catch(() => {});

  // These load while containerd starts.
  const [{ openStore }, { openContainerd }, { RootFilesystems }, { wireServices, openStandby }, { serveApi }] =
    await Promise.all([
      import("#core/store"),
      import("#core/containerd"),
      import("#core/mounts/rootfs"),
      import("./services.ts"),
      import("./api.ts"),
    ]);
  const store = openStore(dataRoot, log, {
    otherDatabases: supervisor?.databases,
    lockFolder: join(execRoot, "store-lock"),
  });
  claimed.defer(() => store.close());
  const containerd = await openContainerd({ dataRoot, execRoot, address, log });
  claimed.defer(() => containerd.close({ leaveRunning: true }));
  checkContainerd(containerd.release.version);
  const remap = await openRemap({ setting: settings()["userns-remap"], dataRoot, execRoot });
  const rootfs = await RootFilesystems.open(containerd.snapshots, dataRoot, remap);

  const shutdown = new AsyncDisposableStack();
  const standby = await openStandby(execRoot, log);
  shutdown.defer(() => standby.close());
  const base = { settings, log, store, containerd, rootfs, standby, shutdown };
  const services = await wireServices(base);
  const api = await serveApi(sockets, base, services, monitor);
  // Node would write the cache only at a clean exit.
  setTimeout(flushCompileCache, 500).unref();
  releaseMemoryWhenIdle();

  const resources = claimed.move();
  return {
    reloaded() {
      api.reloadCertificates();
      const reloadable = Object.entries(settings()).filter(([key]) => SETTINGS.get(key)?.reloadable);
      services.system.emitReload(Object.fromEntries(reloadable));
    },
    longestStopTimeout: () =>
      services.containers
        .all()
        .reduce((most, { config, state }) => Math.max(most, state.pid ? (config.StopTimeout ?? 0) : 0), 0),
    async stop() {
      leaveRunning = settings()["live-restore"];
      let clean = true;
      for (const step of [
        api.stopAccepting,
        () => shutdown.disposeAsync(),
        api.drain,
        () => resources.disposeAsync(),
      ]) {
        await step().catch((error: unknown) => {
          clean = false;
          log.error({ err: error }, "a step of the shutdown failed");
        });
      }
      return clean;
    },
  };
}
