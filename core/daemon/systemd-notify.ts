import type { Logger } from "pino";
import { messageOf } from "#core/lib/errors";
import { sdNotify } from "#core/linux/sd-notify";
import type { EventLoopMonitor } from "./event-loop-monitor.ts";

const PINGS_FOR_EACH_TIMEOUT = 4;

type Notify = (state: "READY=1" | "STOPPING=1" | "WATCHDOG=1") => void;

/** Tells systemd of the daemon's state, if systemd asked. The address leaves the environment, so no child uses it. */
export function systemdNotifier(log: Logger): Notify {
  const socketPath = process.env.NOTIFY_SOCKET;
  delete process.env.NOTIFY_SOCKET;
  return (state) => {
    try {
      if (socketPath) sdNotify(socketPath, state);
    } catch (error) {
      log.warn(`cannot send ${state} to systemd: ${messageOf(error)}`);
    }
  };
}

/** The pings come from the event loop itself, so systemd restarts a daemon whose loop has stopped. */
export function feedWatchdog(monitor: EventLoopMonitor, notify: Notify): void {
  const { WATCHDOG_USEC, WATCHDOG_PID = `${process.pid}` } = process.env;
  for (const name of ["WATCHDOG_USEC", "WATCHDOG_PID"]) delete process.env[name];
  const intervalMs = Number(WATCHDOG_USEC) / 1000 / PINGS_FOR_EACH_TIMEOUT;
  if (!(intervalMs > 0) || Number(WATCHDOG_PID) !== process.pid) return;
  let fedAt = Number.NEGATIVE_INFINITY;
  monitor.onTick(() => {
    if (performance.now() - fedAt < intervalMs) return;
    fedAt = performance.now();
    notify("WATCHDOG=1");
  });
}
