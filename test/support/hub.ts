import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { scratchFolder, until } from "./host.ts";
import { pushImage } from "./stand-in-images.ts";

/** The registry that engines under test use as their Docker Hub mirror. */
export const HUB = "127.0.0.1:5000";

let started;

export function startHub() {
  started ??= (async () => {
    const folder = scratchFolder("hub");
    const settings = {
      version: "0.1",
      log: { level: "error", accesslog: { disabled: true } },
      storage: { filesystem: { rootdirectory: folder }, delete: { enabled: true } },
      http: { addr: HUB },
    };
    writeFileSync(`${folder}/config.yml`, JSON.stringify(settings));
    spawn("docker-registry", ["serve", `${folder}/config.yml`], { stdio: "ignore" }).unref();
    await until("the registry", async () => (await fetch(`http://${HUB}/v2/`)).ok);
    await pushImage(HUB, "library/busybox");
  })();
  return started;
}
