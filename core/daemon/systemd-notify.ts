import type { Logger } from "pino";
import { messageOf } from "#core/lib/errors";
import { sdNotify } from "#core/linux/sd-notify";

/** Tells systemd of the daemon's state, if systemd asked. The address leaves the environment, so no child uses it. */
export function systemdNotifier(log: Logger): (state: "READY=1" | "STOPPING=1") => void {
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
