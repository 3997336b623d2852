import { execFileSync } from "node:child_process";
import { tarEnd, tarHeader, tarPadding } from "#core/lib/archive";
import { run } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { pushImage } from "../../support/publishing.ts";
import { busyboxLayer, layerOf, tarEntry } from "../../support/stand-in-images.ts";

/** Runs a script on the host, in `cwd`. */
export const onHost = (cwd, script, input?) => run("bash", ["-ec", script], { cwd, input });

/** Runs a script in a throwaway busybox container with these `docker run` flags. */
export const inContainer = (engine, flags, script, image = "busybox") =>
  engine.docker("run", "--rm", "--pull=never", "--network=none", ...flags, image, "sh", "-ec", script);

/** Creates a container without a network, and gives its ID. */
export const createWith = (engine, flags, command = ["true"], image = "busybox") =>
  engine.docker("create", "--pull=never", "--network=none", ...flags, image, ...command);

/** Pulls an image that is busybox with what `script` makes. */
export async function imageWith(engine, name, script, config = {}) {
  const layer = layerOf((cwd) => execFileSync("bash", ["-ec", script], { cwd }));
  await pushImage(HUB, `library/${name}`, { config, layers: [busyboxLayer(), layer] });
  await engine.docker("pull", name);
}

/** An archive of files, from their names to their text. A name that ends in a slash is a folder. */
export function tarOf(files, fields = {}) {
  const blocks = Object.entries(files).flatMap(([path, text]) => {
    const type = path.endsWith("/") ? "folder" : "file";
    const entry = tarEntry(path, { type, mode: 0o755, size: text.length, ...fields });
    return [tarHeader(entry), Buffer.from(text), tarPadding(text.length)];
  });
  return Buffer.concat([...blocks, tarEnd()]);
}

export const namesIn = async (tar) => (await onHost("/", "tar -tP", tar)).split("\n");
