import { ignoreCodes, ignoreKind } from "#core/lib/errors";
import { readdir } from "#core/lib/fs";
import type { LocalEngine } from "../config.ts";
import { taskIdOf } from "./container-request.ts";
import { forgetLayout } from "./overlay-networks.ts";
import { filesFolderIn, removeTaskFiles } from "./task-files.ts";

/** Stops it as gently as any other, then removes it with its anonymous volumes. */
export async function removeTaskContainer({ containers }: LocalEngine, id: string): Promise<void> {
  await containers
    .stop(id)
    .then(() => containers.remove(id, { force: true, volumes: true }))
    .catch(ignoreKind("notFound"))
    .catch(ignoreKind("conflict"));
}

/** Removes the containers and secrets of all tasks but those that are kept. */
export async function removeStrayTasks(engine: LocalEngine, isKept: (taskId: string) => boolean): Promise<void> {
  const isStray = (taskId: string | undefined) => taskId !== undefined && !isKept(taskId);
  const strays = engine.containers.all().filter((container) => isStray(taskIdOf(container)));
  await Promise.all(strays.map(({ id }) => removeTaskContainer(engine, id)));
  const folder = filesFolderIn(engine.config.runFolder);
  for (const taskId of (await readdir(folder).catch(ignoreCodes("ENOENT"))) ?? []) {
    if (isStray(taskId)) await removeTaskFiles(`${folder}/${taskId}`);
  }
}

/** Removes all that a swarm has put on this engine. The user's own containers stay, without its networks. */
export async function removeSwarmResources(engine: LocalEngine): Promise<void> {
  const { networks, config } = engine;
  await removeStrayTasks(engine, () => false);
  await forgetLayout(config.runFolder);
  for (const { id, name } of networks.networkStore.all().filter(({ scope }) => scope === "swarm")) {
    for (const { owner } of networks.connections.liveOn(id)) await networks.disconnect(name, owner.id);
    await networks.admin.remove(id);
  }
}
