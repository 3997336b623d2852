import { createHash } from "node:crypto";
import { join } from "node:path";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { ignoreCodes } from "#core/lib/errors";
import { mkdir, readdir, readFile, unlink, writeFile } from "#core/lib/fs";
import { type StoredBuild, StoredBuildSchema } from "#generated/proto/buildkit/control_pb";

const MAX_RECORDS = 100;
const MAX_AGE_MS = 30 * 24 * 60 * 60 * 1000;

/** A client chooses the ref, so it cannot be a file's name. */
const keyOf = (ref: string) => createHash("sha256").update(ref).digest("hex").slice(0, 32);
const isExpired = (stem: string) => !(Number.parseInt(stem, 10) > Date.now() - MAX_AGE_MS);

/**
 * Ended builds, as `TIME-KEY.record` and `TIME-KEY.log`. They are files and not a table so that they take no memory, and
 * are not flushed: one that a power cut has damaged is left out.
 */
export class RecordFiles {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The newest first. */
  async *list(ref?: string): AsyncGenerator<StoredBuild> {
    for (const stem of (await this.#stems(ref)).filter((each) => !isExpired(each))) {
      const bytes = await readFile(this.#path(stem, "record")).catch(ignoreCodes("ENOENT"));
      const build = bytes && decode(bytes);
      if (build?.record?.completedAt) yield build;
    }
  }

  async log(ref: string): Promise<Buffer | undefined> {
    const [stem] = await this.#stems(ref);
    return stem ? readFile(this.#path(stem, "log")).catch(ignoreCodes("ENOENT")) : undefined;
  }

  /** Makes room first. */
  async add(ref: string, build: StoredBuild, log: Buffer): Promise<void> {
    const stems = await this.#stems();
    const isStale = (stem: string, index: number) =>
      index >= MAX_RECORDS - 1 || isExpired(stem) || stem.endsWith(keyOf(ref));
    for (const stale of stems.filter(isStale)) await this.#remove(stale);
    if (stems.length === 0) await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const stem = `${Date.now()}-${keyOf(ref)}`;
    try {
      await writeFile(this.#path(stem, "log"), log, { mode: 0o600 });
      await writeFile(this.#path(stem, "record"), toBinary(StoredBuildSchema, build), { mode: 0o600 });
    } catch (error) {
      await this.#remove(stem);
      throw error;
    }
  }

  async remove(ref: string): Promise<void> {
    for (const stem of await this.#stems(ref)) await this.#remove(stem);
  }

  async #remove(stem: string): Promise<void> {
    for (const kind of ["record", "log"]) await unlink(this.#path(stem, kind)).catch(ignoreCodes("ENOENT"));
  }

  async #stems(ref?: string): Promise<string[]> {
    const names = (await readdir(this.#folder).catch(ignoreCodes("ENOENT"))) ?? [];
    const stems = new Set(names.flatMap((name) => /^(\d+-\w+)\.(?:record|log)$/.exec(name)?.[1] ?? []));
    const suffix = ref === undefined ? "" : keyOf(ref);
    return [...stems]
      .filter((stem) => stem.endsWith(suffix))
      .sort()
      .reverse();
  }

  #path(stem: string, kind: string): string {
    return join(this.#folder, `${stem}.${kind}`);
  }
}

function decode(bytes: Buffer): StoredBuild | undefined {
  try {
    return fromBinary(StoredBuildSchema, bytes);
  } catch {
    return undefined;
  }
}
