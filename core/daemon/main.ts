import { once } from "node:events";
import { mkdirSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { pino } from "pino";
import { createApi } from "#core/http";
import { RootFilesystems } from "#core/rootfs";
import { openContainerd } from "#core/runtime";
import { openStore } from "#core/store";
import { routes } from "#generated/mux";
import { wireServices } from "./services.ts";
import { readFlags } from "./settings/flags.ts";
import { resolveSettings } from "./settings/resolve.ts";

const { settings } = await resolveSettings(readFlags(process.argv.slice(2)));
const log = pino(
  { level: settings.debug ? "debug" : "info", base: undefined },
  pino.destination({ fd: 2, sync: true }),
);
const { "data-root": dataRoot, "exec-root": execRoot } = settings;
const shutdown = new AsyncDisposableStack();
process.on("unhandledRejection", (error) => log.error({ err: error }, "unhandled failure"));

mkdirSync(execRoot, { recursive: true, mode: 0o711 });
const store = openStore(dataRoot, log);
shutdown.defer(() => store.close());
const containerd = await openContainerd({ dataRoot, execRoot, address: settings.containerd, log });
shutdown.defer(() => containerd.close({ leaveRunning: settings["live-restore"] }));
const rootfs = await RootFilesystems.open(containerd.snapshots, dataRoot);
const services = await wireServices({ settings: () => settings, log, store, containerd, rootfs, shutdown });

const api = createApi({ routes, services, log, checkResponses: process.env.DAVIT_CHECK_RESPONSES === "1" });
for (const host of settings.hosts) {
  const path = host.replace("unix://", "");
  rmSync(path, { force: true });
  const server = createServer(api.serverOptions);
  api.serve(server);
  server.listen(path);
}
await once(process, "SIGTERM");
await shutdown.disposeAsync();
process.exit(0);
