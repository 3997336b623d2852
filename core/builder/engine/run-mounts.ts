import { join, posix } from "node:path";
import { parseRunMount, type RunMount } from "#core/builder/dockerfile";
import { nameToBytes, Tree } from "#core/lib/archive";
import { ignoreCodes, invalid, notFound } from "#core/lib/errors";
import { chmod, chown, rmdir, unlink, writeFile } from "#core/lib/fs";
import type { OciMount } from "#core/mounts";
import { serveSshAgent } from "../sources/ssh-agent.ts";
import type { StepScope } from "./scope.ts";
import { rooted, select } from "./selection.ts";

/** What a mount gets when its step really runs. */
interface MountContext {
  /** Unwound when the process has ended. */
  step: AsyncDisposableStack;
  /** Private to the step, and in memory. */
  runFolder: string;
  env: Map<string, string>;
  secretEnv: Map<string, string>;
}

interface PlannedMount {
  /** For the cache's key. A secret's value is never part of it. */
  inputs: unknown;
  attach(context: MountContext): Promise<OciMount[]>;
}

export function bind(source: string, destination: string, readOnly: boolean): OciMount {
  return {
    type: "bind",
    source,
    destination,
    options: ["rbind", "rprivate", readOnly ? "ro" : "rw"],
    daemonOwned: true,
    // Steps of other builds may have the same cache or stage mounted.
    relabel: "shared",
  };
}

export async function planMounts(texts: readonly string[], scope: StepScope): Promise<PlannedMount[]> {
  const mounts = texts.map((text) => parseRunMount(text, (word) => scope.expander.word(word)));
  const planned: (PlannedMount & { order: string })[] = [];
  const locked = new Set<string>();
  for (const [index, mount] of mounts.entries()) {
    const target = mount.target && posix.resolve("/", scope.state.config.WorkingDir ?? "", mount.target);
    if (target === "/") throw invalid(`invalid mount target "${target}"`);
    for (const name of mount.unused ?? [])
      scope.progress.warn(`the option ${name} has no effect on a ${mount.type} mount`);
    const id = mount.type === "cache" ? cacheIdOf(mount, scope) : mount.id;
    // A step that locks one cache twice must not wait for itself.
    const sharing = mount.sharing === "locked" && locked.has(id) ? "shared" : mount.sharing;
    if (sharing === "locked") locked.add(id);
    const position = mounts.slice(0, index).filter(({ type }) => type === mount.type).length;
    planned.push({ ...(await PLANNERS[mount.type]({ ...mount, target, id, sharing }, scope, position)), order: id });
  }
  // Locks are taken in one order everywhere, or two steps could wait for each other.
  return planned.sort((one, other) => one.order.localeCompare(other.order));
}

function cacheIdOf({ id, target }: RunMount, { request }: StepScope): string {
  const namespace = request.args.get("BUILDKIT_CACHE_MOUNT_NS");
  return (namespace ? `${namespace}/` : "") + (id || posix.normalize(target).replace(/\/$/, ""));
}

type Planner = (mount: RunMount, scope: StepScope, position: number) => Promise<PlannedMount> | PlannedMount;

const PLANNERS: Record<RunMount["type"], Planner> = {
  async bind(mount, scope) {
    const path = rooted(mount.source);
    const selected = await select(await scope.source(mount.from), { patterns: [path], literal: true }, scope);
    return {
      inputs: [mount, selected],
      async attach() {
        const { folder } = await selected.open();
        if (mount.readOnly) return [bind(join(folder.path, await folder.tree.resolve(path)), mount.target, true)];
        // What the step writes is thrown away, and later steps must not see it.
        const copy = await scope.job.folder();
        await folder.tree.copy(path, copy.tree, "/", { follow: true, as: "copy", signal: scope.job.signal });
        return [bind(join(copy.path, "copy"), mount.target, false)];
      },
    };
  },

  async cache(mount, scope) {
    const { job, cache, noCache } = scope;
    const path = rooted(mount.source);
    // With `from`, the source is what a new cache starts with.
    const subfolder = mount.from || path === "/" ? undefined : path;
    const selected = mount.from
      ? await select(await scope.source(mount.from), { patterns: [path], literal: true }, scope)
      : undefined;
    const seed = selected && {
      identity: selected.digest,
      fill: async (tree: Tree) =>
        (await selected.open()).folder.tree.copy(path, tree, "/", { follow: true, signal: job.signal }),
    };
    return {
      inputs: [mount, selected],
      async attach({ step }) {
        const notBefore = noCache ? job.startedAt : undefined;
        const folder = step.use(await cache.mounts.acquire(job, { ...mount, subfolder, seed, notBefore }));
        return [bind(folder.path, mount.target, mount.readOnly)];
      },
    };
  },

  tmpfs(mount) {
    const options = ["nosuid", "nodev", mount.readOnly ? "ro" : "rw", ...(mount.size ? [`size=${mount.size}`] : [])];
    return {
      inputs: mount,
      attach: async () => [{ type: "tmpfs", source: "tmpfs", destination: mount.target, options }],
    };
  },

  secret(mount, { request }, position) {
    const id = mount.source || mount.id || posix.basename(mount.target);
    const target = mount.target || (mount.env ? "" : `/run/secrets/${posix.basename(id)}`);
    return {
      inputs: mount,
      async attach({ runFolder, secretEnv }) {
        const secret = await request.client.secret(id);
        if (!secret && mount.required) throw notFound(`secret ${id}: not found`);
        if (mount.env) secretEnv.set(mount.env, Buffer.from(secret ?? []).toString());
        if (!secret || !target) return [];
        const path = join(runFolder, `secret-${position}`);
        await writeFile(path, secret, { mode: 0o400 });
        await setOwnerAndMode(path, mount, 0o400);
        return [{ ...bind(path, target, true), relabel: "private" }];
      },
    };
  },

  ssh(mount, { request }, position) {
    const id = mount.id || "default";
    const target = mount.target || `/run/buildkit/ssh_agent.${position}`;
    return {
      inputs: mount,
      async attach({ step, runFolder, env }) {
        const forward = await request.client.sshAgent(id);
        if (!forward && mount.required) throw notFound(`unset ssh forward key ${id}`);
        if (!forward) return [];
        const path = join(runFolder, `ssh-${position}`);
        step.use(await serveSshAgent(path, forward));
        await setOwnerAndMode(path, mount, 0o600);
        if (!env.has("SSH_AUTH_SOCK")) env.set("SSH_AUTH_SOCK", target);
        return [bind(path, target, false)];
      },
    };
  },
};

async function setOwnerAndMode(path: string, { uid, gid, mode }: RunMount, defaultMode: number): Promise<void> {
  await chown(path, uid, gid);
  await chmod(path, mode ?? defaultMode);
}

/** Runs `work`, then takes away the mount points that the runtime had to make, so that they are not in the layer. */
export async function removingStubs<Result>(
  root: string,
  destinations: readonly string[],
  work: () => Promise<Result>,
): Promise<Result> {
  await using tree = await Tree.open(root);
  const missing = new Set<string>();
  for (const destination of destinations) {
    // The usual case, which needs no worker.
    await using existing = await tree.pin(destination).catch(ignoreCodes("ENOENT", "ENOTDIR"));
    if (existing) continue;
    let path = await tree.resolve(destination);
    for (; !(await tree.stat(path).catch(ignoreCodes("ENOTDIR"))); path = posix.dirname(path)) missing.add(path);
  }
  const result = await work();
  for (const path of [...missing].sort().reverse()) {
    const stub = await tree.stat(path).catch(ignoreCodes("ENOTDIR"));
    if (stub?.type !== "folder" && !(stub?.type === "file" && stub.size === 0)) continue;
    await using parent = await tree.pin(posix.dirname(path));
    const remove = stub.type === "folder" ? rmdir : unlink;
    await remove(nameToBytes(`${parent.path}/${posix.basename(path)}`)).catch(ignoreCodes("ENOTEMPTY"));
  }
  return result;
}
