import { join } from "node:path";
import { Events } from "#core/events";
import { Logs } from "#core/logs";
import type { Plugins } from "#core/plugins";
import type { BaseServices } from "../base-services.ts";

export async function wireEvents({ settings, log, shutdown }: BaseServices): Promise<Events> {
  const events = await Events.open({
    folder: join(settings()["data-root"], "events"),
    spoolPath: join(settings()["exec-root"], "events.spool"),
    log,
  });
  shutdown.defer(() => events.close());
  return events;
}

export async function wireLogs(
  { settings, log, standby, shutdown }: BaseServices,
  { plugins }: { plugins: Plugins },
): Promise<Logs> {
  const logs = new Logs({
    runFolder: join(settings()["exec-root"], "output"),
    overflowFolder: join(settings()["data-root"], "output"),
    defaults: () => ({ Type: settings()["log-driver"], Config: settings()["log-opts"] }),
    standby,
    log,
  });
  logs.drivers.setSource(plugins.logDrivers);
  shutdown.defer(() => logs.close());
  return logs;
}
