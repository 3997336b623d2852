import type { Logger } from "pino";
import { settlesWithin } from "#core/lib/concurrency";
import { messageOf } from "#core/lib/errors";
import { restrainHeapGrowthIfLarge } from "#core/lib/memory";
import { unblockSignal } from "#core/linux/signal-mask";
import { EventLoopMonitor } from "./event-loop-monitor.ts";
import { limitExitTime } from "./exit.ts";
import { createLog, levelOf } from "./log.ts";
import type { CommandLine } from "./settings/flags.ts";
import { reloadSettings, resolveSettings } from "./settings/resolve.ts";
import { type Daemon, startDaemon } from "./startup.ts";
import { feedWatchdog, systemdNotifier } from "./systemd-notify.ts";

/** What shutdown may take beyond the time that containers get. The systemd unit leaves the limit to this. */
const SHUTDOWN_MARGIN_SECONDS = 30;
const SIGNALS_THAT_FORCE = 3;

/** The daemon's life, from start-up through signals to shutdown. Resolves with its exit code. */
export async function runDaemon(commandLine: CommandLine): Promise<number> {
  const resolved = await resolveSettings(commandLine);
  let { settings } = resolved;
  const log = createLog(settings);
  const notify = systemdNotifier(log);
  const monitor = new EventLoopMonitor(log);
  monitor.onTick(restrainHeapGrowthIfLarge);
  feedWatchdog(monitor, notify);
  limitExitTime();
  for (const warning of resolved.warnings) log.warn(warning);

  // Exiting would cut off every client for the sake of one request or one background job.
  for (const event of ["uncaughtException", "unhandledRejection"]) {
    process.on(event, (error) => log.error({ err: error }, "unhandled failure"));
  }

  async function reload(daemon: Daemon): Promise<void> {
    try {
      const reloaded = await reloadSettings(commandLine, settings);
      ({ settings } = reloaded);
      log.level = levelOf(settings);
      for (const warning of reloaded.warnings) log.warn(warning);
      daemon.reloaded();
      log.info("settings reloaded");
    } catch (error) {
      log.error(`keeping the old settings: ${messageOf(error)}`);
    }
  }

  const stopRequested = firstStopSignal(log);
  const started = startDaemon(() => settings, log, monitor);
  let reloads = Promise.resolve();
  process.on("SIGHUP", () => {
    // A failed start-up is reported below, and leaves nothing to reload.
    reloads = reloads.then(() => started.then(reload, () => {}));
  });
  process.on("SIGUSR1", () => writeReport(settings["exec-root"], log));
  // The launcher keeps this signal from Node's inspector, which leaves it blocked.
  unblockSignal("SIGUSR1");

  const ready = started.then(() => {
    log.info({ hosts: settings.hosts, bootMs: Math.round(performance.now()) }, "ready");
    notify("READY=1");
  });
  // A failed start-up ends the wait by throwing. A stop during start-up lets it finish, within the same limit as shutdown.
  const signal = await Promise.race([stopRequested, ready.then(() => stopRequested)]);
  log.info({ signal }, "shutting down");
  notify("STOPPING=1");

  let extension = 0;
  const stopped = started.then((daemon) => {
    extension = daemon.longestStopTimeout();
    return daemon.stop();
  });
  const limit = settings["shutdown-timeout"] + SHUTDOWN_MARGIN_SECONDS;
  if (!(await settlesWithin(stopped, limit * 1000)) && !(await settlesWithin(stopped, extension * 1000))) {
    log.error(`shutdown did not finish in ${limit + extension} s; the next start-up takes over what is left`);
    return 1;
  }
  return (await stopped) ? 0 : 1;
}

/** Leaving at once is as safe as a crash is, so an operator who insists gets that. */
function firstStopSignal(log: Logger): Promise<string> {
  let count = 0;
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"]) {
      process.on(signal, () => {
        resolve(signal);
        if (++count < SIGNALS_THAT_FORCE) return;
        log.warn(`${count} signals to stop: leaving without waiting for containers`);
        process.exit(1);
      });
    }
  });
}

function writeReport(folder: string, log: Logger): void {
  const path = `${folder}/report-${new Date().toISOString().replaceAll(":", "")}.json`;
  import("#core/system")
    .then(({ writeDiagnosticReport }) => writeDiagnosticReport(path))
    .then(
      () => log.info({ path }, "diagnostic report written"),
      (error: unknown) => log.error({ err: error }, "cannot write a diagnostic report"),
    );
}
