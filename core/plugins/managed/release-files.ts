import { createHash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { DOCKER_RELEASE } from "#core/api/version";
import { removeTree, Tree } from "#core/lib/archive";
import { type Chunks, decompressed, gzipped } from "#core/lib/compression";
import { ignoreCodes, invalid } from "#core/lib/errors";
import { mkdir, readChunks, rename, writeFile } from "#core/lib/fs";
import { randomId, shortId } from "#core/lib/ids";
import { writeChunks } from "#core/lib/streams";
import { flushFileSystem } from "#core/linux/flush";
import { type Blob, digestOf, MEDIA } from "#core/registry";
import { MAX_CONFIG_BYTES, parseConfig } from "./config.ts";
import type { PluginPaths } from "./paths.ts";
import type { Release } from "./record.ts";

const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";

/** Passes chunks on, and afterwards knows their digest and size. */
function measured(source: Chunks, algorithm = "sha256") {
  const hash = createHash(algorithm);
  let size = 0;
  async function* chunks() {
    for await (const chunk of source) {
      hash.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  }
  return { chunks: chunks(), blob: (): Blob => ({ size, digest: `${algorithm}:${hash.digest("hex")}` }) };
}

/** The folder of a release while it is filled: a root filesystem, and the blobs that it came from or will be pushed as. */
export class ReleaseFiles {
  readonly id: string;
  readonly revision = shortId(randomId());
  readonly #paths: PluginPaths;
  readonly #scratch: string;
  #layers = 0;

  constructor(paths: PluginPaths, id: string) {
    this.id = id;
    this.#paths = paths;
    this.#scratch = join(paths.release(this), "scratch");
  }

  /** Runs `fill`, and resolves once its files are on disk. */
  async make(fill: () => Promise<Omit<Release, "revision">>): Promise<Release> {
    // A container in a user namespace must be able to pass through to a volume.
    await mkdir(this.#paths.release(this), { recursive: true, mode: 0o711 });
    const release = { ...(await fill()), revision: this.revision };
    await flushFileSystem(this.#paths.release(this));
    return release;
  }

  /** From an archive of `config.json` and `rootfs`. */
  async fromUpload(upload: Chunks): Promise<Pick<Release, "config" | "manifest">> {
    await using tree = await this.#unpackInScratch(upload);
    const given = parseConfig(await readConfig(tree));
    if ((await tree.stat("rootfs"))?.type !== "folder") throw invalid("rootfs not found: it must be a folder");

    const plain = measured(tree.pack("rootfs"));
    const layer = await this.#store(gzipped(plain.chunks));
    await rename(join(this.#scratch, "rootfs"), this.#paths.rootfs(this));
    await removeTree(this.#scratch);

    const rootfs = { type: "layers", diff_ids: [plain.blob().digest] };
    const config = { ...given, DockerVersion: DOCKER_RELEASE, rootfs };
    const manifest = {
      schemaVersion: 2,
      mediaType: MEDIA.dockerManifest,
      config: { mediaType: MEDIA.pluginConfig, ...(await this.addDocument(Buffer.from(JSON.stringify(config)))) },
      layers: [{ mediaType: MEDIA.dockerGzipLayer, ...layer }],
    };
    return { config, manifest: Buffer.from(JSON.stringify(manifest)).toString("base64") };
  }

  async addDocument(bytes: Buffer, like?: string): Promise<Blob> {
    const digest = await digestOf(bytes, like);
    await writeFile(this.#paths.blob(this, digest), bytes);
    return { digest, size: bytes.length };
  }

  /** Lays a layer over those before it, once its digest is known to be right. */
  async addLayer({ digest }: Blob, chunks: Chunks): Promise<void> {
    const stored = await this.#store(chunks, digest.split(":")[0]);
    if (stored.digest !== digest) throw invalid(`filesystem layer verification failed for digest ${digest}`);
    await using layer = await this.#unpackInScratch(readChunks(this.#paths.blob(this, digest)));
    if (this.#layers++ === 0) return await rename(this.#scratch, this.#paths.rootfs(this));
    await using rootfs = await Tree.open(this.#paths.rootfs(this));
    await layer.copy("/", rootfs, "/", { skip: await applyDeletions(layer, rootfs) });
    await removeTree(this.#scratch);
  }

  async #store(source: Chunks, algorithm?: string): Promise<Blob> {
    const partial = join(this.#paths.release(this), "partial");
    const { chunks, blob } = measured(source, algorithm);
    await writeChunks(partial, chunks);
    const stored = blob();
    await rename(partial, this.#paths.blob(this, stored.digest));
    return stored;
  }

  async #unpackInScratch(archive: Chunks): Promise<Tree> {
    await mkdir(this.#scratch);
    await using opening = new AsyncDisposableStack();
    const tree = opening.use(await Tree.open(this.#scratch));
    await tree.unpack("/", decompressed(archive));
    opening.move();
    return tree;
  }
}

async function readConfig(tree: Tree): Promise<Buffer> {
  await using file = await tree.openFile("config.json").catch(ignoreCodes("ENOENT"));
  if (!file) throw invalid("config not found: the archive has no config.json");
  if ((await file.stat()).size <= MAX_CONFIG_BYTES) return await file.readAll();
  throw invalid(`config.json is larger than the limit of ${MAX_CONFIG_BYTES} bytes`);
}

/** Deletes what a layer's marks say is gone, and gives the paths of the marks. */
async function applyDeletions(layer: Tree, rootfs: Tree): Promise<string[]> {
  const marks: string[] = [];
  for await (const { path } of layer.walk("/")) {
    const name = basename(path);
    if (!name.startsWith(WHITEOUT)) continue;
    marks.push(path);
    await rootfs.remove(name === OPAQUE ? dirname(path) : join(dirname(path), name.slice(WHITEOUT.length)));
  }
  return marks;
}
