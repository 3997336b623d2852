import { posix } from "node:path";
import type { Content, StoredBlob } from "#core/containerd/stores";
import { type Chunks, decompressed } from "#core/lib/compression";
import { invalid } from "#core/lib/errors";
import { Allowance, readInput } from "#core/lib/limits";
import { digestOf } from "#core/registry";
import { insideRoot, TarReader } from "../tar-reader.ts";

const MAX_ENTRIES = 50_000;
const MAX_PATH_LENGTH = 1024;
const MAX_LINKS = 16;
/** Of manifests and configs, each as often as the archive refers to it. */
const MAX_DOCUMENT_BYTES = 32 * 1024 * 1024;
/** The holes of sparse files cost the sender nothing, and are stored as zeros. */
const MAX_HOLE_BYTES = 1024 * 1024 * 1024;
/** Manifests and the like stay in memory, within a budget, since storing a blob takes several flushes. */
const SMALL_FILE_BYTES = 64 * 1024;
const MEMORY_BUDGET_BYTES = 8 * 1024 * 1024;

interface File extends StoredBlob {
  bytes?: Buffer;
}

/**
 * The files of an image archive. Its index can come last, so they are all taken into the content store first. No name
 * from the archive ever reaches the file system.
 */
export class ArchiveFiles {
  readonly #content: Content;
  readonly #lease: string;
  /** A string is the path that a link leads to. */
  readonly #files = new Map<string, File | string>();

  readonly #documentBytes = new Allowance(MAX_DOCUMENT_BYTES, () =>
    invalid(`the manifests and configs in the archive add up to more than ${MAX_DOCUMENT_BYTES} bytes`),
  );

  private constructor(content: Content, lease: string) {
    this.#content = content;
    this.#lease = lease;
  }

  static async receive(archive: Chunks, content: Content, lease: string): Promise<ArchiveFiles> {
    const received = new ArchiveFiles(content, lease);
    const files = received.#files;
    await using reader = new TarReader(decompressed(archive));
    const holes = new Allowance(MAX_HOLE_BYTES, () =>
      invalid(`the archive's sparse files have more than ${MAX_HOLE_BYTES} bytes of holes`),
    );
    let budget = MEMORY_BUDGET_BYTES;
    for (let entry = await reader.next(); entry; entry = await reader.next()) {
      const { path, type, size, target = "" } = entry;
      if (files.size === MAX_ENTRIES) throw invalid(`the archive has more than ${MAX_ENTRIES} files`);
      if (Math.max(path.length, target.length) > MAX_PATH_LENGTH) {
        throw invalid(`the archive has a name longer than ${MAX_PATH_LENGTH} characters`);
      }
      if (type === "hardlink") files.set(path, target);
      if (type === "symlink")
        files.set(path, insideRoot(target.startsWith("/") ? target : `${posix.dirname(path)}/${target}`));
      if (type !== "file") continue;

      holes.spend(Math.max(size - reader.storedBytes, 0));
      let file: File;
      if (size <= Math.min(SMALL_FILE_BYTES, budget)) {
        budget -= size;
        const bytes = Buffer.concat(await Array.fromAsync(reader.content(entry)));
        file = { digest: await digestOf(bytes), size, bytes };
      } else file = await content.write(reader.content(entry), lease);
      const claimed = /^blobs\/sha256\/([a-f0-9]{64})$/.exec(path)?.[1];
      if (claimed && file.digest !== `sha256:${claimed}`) {
        throw invalid(`${path} in the archive does not match its digest: its content has digest ${file.digest}`);
      }
      files.set(path, file);
    }
    await reader.drain();
    return received;
  }

  has(path: string): boolean {
    return this.#find(path) !== undefined;
  }

  async read<Result>(path: string, maxBytes: number, decode: (bytes: Buffer) => Promise<Result>): Promise<Result> {
    const { digest, size, bytes } = this.#get(path);
    const tooLarge = () => invalid(`${path} in the archive is larger than the limit of ${maxBytes} bytes`);
    if (size > maxBytes) throw tooLarge();
    this.#documentBytes.spend(size);
    return bytes
      ? decode(bytes)
      : readInput(this.#content.read(digest), { source: "archive", maxBytes, tooLarge }, decode);
  }

  /** Reads what has passed `read`, which saves holding it meanwhile. */
  async readAgain(path: string): Promise<Buffer> {
    const { digest, bytes } = this.#get(path);
    return bytes ?? Buffer.concat(await Array.fromAsync(this.#content.read(digest)));
  }

  /** The file as a blob in the content store. */
  async blob(path: string): Promise<StoredBlob> {
    const { digest, size, bytes } = this.#get(path);
    return bytes ? this.#content.write([bytes], this.#lease) : { digest, size };
  }

  #get(path: string): File {
    const file = this.#find(path);
    if (!file) throw invalid(`invalid image archive: it has no file ${JSON.stringify(path)}`);
    return file;
  }

  #find(path: string): File | undefined {
    let found = this.#files.get(insideRoot(path));
    for (let links = 0; typeof found === "string"; links++)
      found = links < MAX_LINKS ? this.#files.get(found) : undefined;
    return found;
  }
}
