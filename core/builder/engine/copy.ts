import { posix } from "node:path";
import type { CopyInstruction } from "#core/builder/dockerfile";
import { Tree } from "#core/lib/archive";
import { invalid } from "#core/lib/errors";
import { utimes } from "#core/lib/fs";
import type { FileSource } from "../request.ts";
import { writeInto } from "../sources/archives.ts";
import { fetchFile } from "../sources/download.ts";
import { parseGitAddress } from "../sources/git-address.ts";
import { wholeSource } from "../sources/remote.ts";
import { fetchRepository } from "../sources/repository.ts";
import { fileNameOf, isHttpUrl, withoutCredentials } from "../sources/urls.ts";
import { type CopySource, copyAsLayer, copyFiles, soleFolderOf } from "./copy-files.ts";
import { ownerOf, parseChmod, withGroup } from "./permissions.ts";
import type { StepScope } from "./scope.ts";
import { select } from "./selection.ts";
import type { FileStep } from "./steps.ts";

export const isRemoteSource = (source: string): boolean => isHttpUrl(source) || parseGitAddress(source) !== undefined;

export async function planCopy(instruction: CopyInstruction, scope: StepScope): Promise<FileStep> {
  const { keyword, parents, documents } = instruction;
  const expand = (word = "") => scope.expander.word(word);
  const sources = instruction.sources.map((word) => expand(word));
  const [written, chown, modeText] = [
    expand(instruction.destination),
    expand(instruction.chown),
    expand(instruction.chmod),
  ];
  const account = withGroup(chown, scope.request.isClassic);
  const mode = modeText ? parseChmod(modeText) : undefined;
  const slash = /(^|\/)\.?$/.test(written) ? "/" : "";
  const path = posix.resolve("/", scope.state.config.WorkingDir ?? "", written) + slash;
  const copies = await copySourcesOf(instruction, sources, scope);

  const flags = [parents && "--parents", chown && `--chown=${chown}`, modeText && `--chmod=${modeText}`];
  const named = [...sources.map(withoutCredentials), ...documents.map(({ name }) => `<<${name}`)];
  return {
    description: [keyword, ...flags, ...named, written].filter(Boolean).join(" "),
    inputs: [
      "copy",
      path,
      account,
      modeText,
      parents && sources,
      copies.map(({ selected, ...how }) => [selected, how]),
    ],
    // A name is looked up in the files below.
    isIndependent: instruction.link && /^[\d:]*$/.test(account),
    async fill(rootfs, storeLayer) {
      const owner = account ? await ownerOf(account, rootfs.path, scope) : undefined;
      await using tree = await Tree.open(rootfs.path);
      const destination = { tree, path, owner, mode, signal: scope.job.signal };
      const folder = storeLayer && typeof mode !== "function" && (await soleFolderOf(copies));
      if (folder) return await storeLayer(copyAsLayer(folder, destination, rootfs));
      for (const copy of copies) await copyFiles(copy, destination);
    },
  };
}

/** A stage whose base is a folder. */
export async function planWholeCopy(source: FileSource, scope: StepScope): Promise<FileStep> {
  const copy = { selected: await select(source, { patterns: ["/"] }, scope), keepsOwners: false, unpacks: false };
  return {
    description: "COPY / /",
    inputs: ["whole copy", copy.selected],
    async fill(rootfs) {
      await using tree = await Tree.open(rootfs.path);
      await copyFiles(copy, { tree, path: "/", signal: scope.job.signal });
    },
  };
}

/** With an epoch, a new folder and those above it get that time, so that the layer is the same in each build. */
export function planWorkdir(description: string, scope: StepScope, epoch: Date | undefined): FileStep {
  const { WorkingDir: path = "/", User } = scope.state.config;
  // The classic builder leaves the folder to root.
  const user = scope.request.isClassic ? undefined : User;
  return {
    description,
    inputs: ["workdir", path, user, ...(epoch ? [epoch] : [])],
    async fill(rootfs) {
      await using tree = await Tree.open(rootfs.path);
      if ((await tree.stat(path, { follow: true }))?.type === "folder") return;
      await tree.makeFolder(path, { owner: user ? await ownerOf(user, rootfs.path, scope) : undefined });
      if (!epoch) return;
      for (let folder = await tree.resolve(path); folder !== "/"; folder = posix.dirname(folder)) {
        await using pinned = await tree.pin(folder);
        await utimes(pinned.path, epoch, epoch);
      }
    },
  };
}

async function copySourcesOf(instruction: CopyInstruction, sources: string[], scope: StepScope): Promise<CopySource[]> {
  const { keyword, keepGitDir, unpack, parents } = instruction;
  const { job, request, expander, progress } = scope;
  const excludes = instruction.excludes.map((word) => expander.word(word));
  const checksum = expander.word(instruction.checksum ?? "");
  if (checksum && (sources.length !== 1 || !sources.every(isRemoteSource))) {
    throw invalid("checksum requires a single HTTP(S) or Git source");
  }

  const copies: CopySource[] = [];
  // Neighbours from the context are fetched together, but all sources keep their order, since later ones overwrite.
  for (const ahead = [...sources]; ahead.length > 0; ) {
    const firstRemote = ahead.findIndex(isRemoteSource);
    if (firstRemote !== 0) {
      const patterns = ahead.splice(0, firstRemote < 0 ? ahead.length : firstRemote);
      const source = await scope.source(instruction.from ?? "");
      const selected = await select(source, { patterns, excludes, deep: parents }, scope);
      copies.push({ selected, keepsOwners: source.keepsOwners, unpacks: unpack ?? true, keepsParents: parents });
      continue;
    }
    if (keyword === "COPY") throw invalid("source can't be a URL for COPY");
    const url = ahead.shift() ?? "";
    const address = parseGitAddress(url);
    const name = address ? "" : fileNameOf(url);
    const source = wholeSource(() =>
      address
        ? fetchRepository(job, { keepGitDir, ...address, checksum: checksum || address.checksum }, request.client)
        : fetchFile(job, url, name, { checksum, progress }),
    );
    if (checksum && !address) source.identity = checksum;
    const selected = await select(source, { patterns: [`/${name}`], excludes, literal: true }, scope);
    copies.push({ selected, keepsOwners: false, unpacks: unpack ?? false });
  }

  for (const { name, content, expands } of instruction.documents) {
    const source = wholeSource(async () => {
      const folder = await job.folder();
      await writeInto(folder.tree, name, Buffer.from(expands ? expander.document(content) : content), 0o644);
      return folder;
    });
    copies.push({
      selected: await select(source, { patterns: [name], literal: true }, scope),
      keepsOwners: false,
      unpacks: false,
    });
  }
  return copies;
}
