import { execFileSync } from "node:child_process";
import { tarEnd, tarHeader, tarPadding } from "#core/archive";
import { run } from "../../support/host.ts";
import { HUB } from "../../support/hub.ts";
import { busyboxLayer, layerOf, pushImage } from "../../support/stand-in-images.ts";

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
    const entry = { path, type, mode: 0o755, uid: 0, gid: 0, size: text.length, modified: 0n, ...fields };
    return [tarHeader(entry), Buffer.from(text), tarPadding(text.length)];
  });
  return Buffer.concat([...blocks, tarEnd()]);
}

export const namesIn = async (tar) => (await onHost("/", "tar -tP", tar)).split("\n");

/** The actions and attributes of the events that `work` causes. */
export async function eventsOf(engine, filters, work) {
  const now = () => ((performance.timeOrigin + performance.now()) / 1000).toFixed(6);
  const since = now();
  await work();
  const { text } = await engine.api.get(`/events?since=${since}&until=${now()}&filters=${JSON.stringify(filters)}`);
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))
    .map(({ Action, Actor }) => [Action, Actor.Attributes]);
}
