import { posix } from "node:path";
import type { MountRequest } from "#core/api/mounts";
import type { ContainerSpec } from "#core/api/swarm-tasks";
import { type IdMap, ownerOnHost } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { chmod, chown, mkdir, rm, writeFile } from "#core/lib/fs";
import { MS, mount, unmount } from "#core/linux/mount";
import type { Assignment } from "../rpc/protocol.ts";
import { fileTemplate, type TemplateContext } from "../templates.ts";

export const filesFolderIn = (runFolder: string): string => `${runFolder}/secrets`;

/** Puts a task's secrets and configs on a tmpfs of its own, whatever the run folder is on, and gives their mounts. */
export async function writeTaskFiles(
  { folder, ids }: { folder: string; ids: IdMap | undefined },
  spec: ContainerSpec,
  files: Assignment["files"],
  context: TemplateContext,
): Promise<MountRequest[]> {
  const references = [
    ...(spec.Secrets ?? []).map(({ File, SecretID, SecretName }) => ({
      source: "secret",
      File,
      id: SecretID,
      name: SecretName,
    })),
    ...(spec.Configs ?? []).map(({ File, ConfigID, ConfigName }) => ({
      source: "config",
      File,
      id: ConfigID,
      name: ConfigName,
    })),
  ];
  if (references.length === 0) return [];
  const dataOf = ({ source, id, name }: (typeof references)[number]) => {
    if (!files[id]) throw invalid(`${source} ${name} not found`);
    return Buffer.from(files[id].Data ?? "", "base64");
  };
  const read: TemplateContext["read"] = (source, name) => {
    if (source === "env")
      return spec.Env?.findLast((entry) => entry.startsWith(`${name}=`))?.slice(name.length + 1) ?? "";
    const reference = references.find((each) => each.source === source && each.File?.Name === name);
    if (!reference) throw invalid(`${source} target ${name} not found`);
    return dataOf(reference).toString();
  };

  await removeTaskFiles(folder);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await mount("tmpfs", folder, "tmpfs", MS.NOSUID | MS.NODEV, "mode=700");
  const mounts: MountRequest[] = [];
  for (const [index, reference] of references.entries()) {
    const { source, id, name, File: { Name = "", UID = "", GID = "", Mode = 0o444 } = {} } = reference;
    // The user's names go only into the container's paths.
    const path = `${folder}/${index}`;
    const data = dataOf(reference);
    await writeFile(path, files[id]?.Templating ? fileTemplate(name, data.toString())({ ...context, read }) : data);
    const { uid, gid } = ownerOnHost({ uid: Number(UID), gid: Number(GID) }, ids);
    await chown(path, uid, gid);
    await chmod(path, Mode & 0o777);
    mounts.push({
      Type: "bind",
      Source: path,
      Target: posix.resolve(source === "secret" ? "/run/secrets" : "/", Name),
      ReadOnly: true,
    });
  }
  return mounts;
}

export async function removeTaskFiles(folder: string): Promise<void> {
  await unmount(folder);
  await rm(folder, { recursive: true, force: true });
}
