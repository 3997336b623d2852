import { pushImage } from "./publishing.ts";
import { startRegistry } from "./registries.ts";

const PORT = 5000;
/** The registry that engines under test use as their Docker Hub mirror. */
export const HUB = `127.0.0.1:${PORT}`;

let started;

export function startHub() {
  started ??= startRegistry({ port: PORT }).then((host) => pushImage(host, "library/busybox"));
  return started;
}
