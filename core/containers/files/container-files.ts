import { constants } from "node:fs";
import type { FilesystemChange } from "#core/api/files";
import type { Container, ContainerAccess } from "#core/containers";
import { type FileEntry, type Owner, Tree } from "#core/lib/archive";
import { decompressed } from "#core/lib/compression";
import { conflict, hasCode, ignoreCodes, invalid, messageOf, notFound } from "#core/lib/errors";
import { access } from "#core/lib/fs";
import { isWithin, type Mounts } from "#core/mounts";
import type { Networks } from "#core/networks";
import { readAccountFiles, resolveAccount } from "#core/oci";
import { absolutePath, baseName, pathStatHeader } from "./path-stat.ts";

interface Deps {
  containers: ContainerAccess;
  mounts: Mounts;
  networks: Pick<Networks, "filesOf">;
}

export interface ExtractOptions {
  /** Refuses to replace a folder by something else, or something else by a folder. */
  keepKinds: boolean;
  /** Gives everything to the container's user, if it has one. */
  asContainerUser: boolean;
}

type Headers = Record<string, string>;
type Bytes = AsyncIterable<Uint8Array>;

const BAD_PATH = ["ENOTDIR", "ELOOP", "ENAMETOOLONG", "EINVAL"];
const CHANGE_KINDS = { modified: 0, added: 1, deleted: 2 } as const;

/**
 * The files of containers in any state. Nothing here holds a container's lock, so a client that stalls delays no stop
 * or removal. An archive that is returned must be read, at least in part: that is what lets go of its mounts.
 */
export class ContainerFiles {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async stat(reference: string, path: string): Promise<Headers> {
    await using held = new AsyncDisposableStack();
    const { tree, entry } = await this.#find(reference, path, held);
    return await headersOf(tree, entry);
  }

  async archive(reference: string, path: string): Promise<{ headers: Headers; tar: Bytes }> {
    await using held = new AsyncDisposableStack();
    const { container, tree, entry } = await this.#find(reference, path, held);
    const headers = await headersOf(tree, entry);
    this.#deps.containers.emit(container, "archive-path");
    return { headers, tar: this.#send(container, tree.pack(entry.path, { as: baseName(entry.path) }), held.move()) };
  }

  /** `archive` may be compressed. */
  async extract(reference: string, path: string, archive: Bytes, options: ExtractOptions): Promise<void> {
    await using held = new AsyncDisposableStack();
    const { container, tree, entry } = await this.#find(reference, path, held, { follow: true });
    if (entry.type !== "folder") throw invalid("extraction point is not a directory");
    const folder = await tree.resolve(entry.path);
    await checkWritable(container, tree, folder);
    const owner = options.asContainerUser ? await ownerOf(container, tree) : undefined;
    try {
      await tree.unpack(folder, decompressed(archive), { owner, keepKinds: options.keepKinds });
    } catch (error) {
      this.#checkStillThere(container);
      throw hasCode(error, "EROFS", "ENOENT", ...BAD_PATH) ? invalid(messageOf(error)) : error;
    }
    this.#checkStillThere(container);
    this.#deps.containers.emit(container, "extract-to-dir");
  }

  /** The root filesystem alone, without what is mounted on it. */
  async export(reference: string): Promise<Bytes> {
    const { containers } = this.#deps;
    const container = containers.get(reference);
    await using held = new AsyncDisposableStack();
    const { path, remap } = held.use(await containers.mountRootfs(container));
    const tree = held.use(await Tree.open(path, remap?.ids));
    containers.emit(container, "export");
    return this.#send(container, tree.pack("/"), held.move());
  }

  /** How the root filesystem differs from the image, in batches. A folder comes before its content. */
  async *changes(reference: string): AsyncGenerator<FilesystemChange[]> {
    const { containers, mounts } = this.#deps;
    const container = containers.get(reference);
    await using rootfs = await containers.mountRootfs(container);
    await using pristine = await mounts.pristineRootfs(container.id, container.imageSnapshot);
    await using now = await Tree.open(rootfs.path, rootfs.remap?.ids);
    await using before = await Tree.open(pristine.path);
    await using upper = await Tree.open(rootfs.upper);
    for await (const batch of now.changes(before, upper)) {
      yield batch.map(({ path, kind }) => ({ Path: path.toWellFormed(), Kind: CHANGE_KINDS[kind] }));
    }
    this.#checkStillThere(container);
  }

  async #find(reference: string, path: string, held: AsyncDisposableStack, { follow = false } = {}) {
    const { containers, mounts, networks } = this.#deps;
    if (path === "") throw invalid("bad parameter: path cannot be empty");
    const container = containers.get(reference);
    const root = held.use(await containers.mountRootfs(container));
    const names = networks.filesOf(container.id);
    const files = {
      "/etc/hostname": names?.hostname,
      "/etc/hosts": names?.hosts,
      "/etc/resolv.conf": names?.resolvConf,
    };
    const tree = await mounts.view(container, { root, files, readOnly: container.hostConfig.ReadonlyRootfs }, held);
    const entry = await tree.stat(absolutePath(path), { follow }).catch((error: unknown) => {
      throw hasCode(error, ...BAD_PATH) ? invalid(messageOf(error)) : error;
    });
    if (!entry) throw notFound(`Could not find the file ${path} in container ${reference}`);
    return { container, tree, entry };
  }

  async *#send(container: Container, tar: Bytes, held: AsyncDisposable): AsyncGenerator<Uint8Array> {
    await using _mounts = held;
    for await (const chunk of tar) {
      this.#checkStillThere(container);
      yield chunk;
    }
  }

  /** Removal waits for no copy. One that it has overtaken would lack files, and must not end as if it were whole. */
  #checkStillThere({ id }: Container): void {
    const status = this.#deps.containers.find(id)?.state.status ?? "removing";
    if (status === "removing") throw conflict(`container ${id} was removed while its files were in use`);
  }
}

async function headersOf(tree: Tree, entry: FileEntry): Promise<Headers> {
  if (entry.type !== "symlink") return pathStatHeader(entry, "");
  // A link that leads in a circle can still be copied.
  return pathStatHeader(entry, (await tree.resolve(entry.path).catch(ignoreCodes("ELOOP"))) ?? entry.path);
}

async function checkWritable({ mounts }: Container, tree: Tree, folder: string): Promise<void> {
  await using pinned = await tree.pin(folder);
  await access(pinned.path, constants.W_OK).catch((error: unknown) => {
    if (!hasCode(error, "EROFS")) throw error;
    const mounted = mounts.some(({ point }) => point.Type !== "tmpfs" && isWithin(folder, point.Destination));
    throw invalid(`${mounted ? "mounted volume" : "container rootfs"} is marked read-only`);
  });
}

async function ownerOf({ config }: Container, tree: Tree): Promise<Owner | undefined> {
  if (config.User === "") return undefined;
  await using root = await tree.pin("/");
  const { uid, gid } = resolveAccount(config.User, [], await readAccountFiles(root.path));
  return { uid, gid };
}
