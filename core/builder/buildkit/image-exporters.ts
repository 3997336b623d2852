import { parseTag } from "#core/images";
import { decompressed } from "#core/lib/compression";
import { invalid } from "#core/lib/errors";
import { fullName, MEDIA, parseReference, withDefaultTag } from "#core/registry";
import type { ImageOptions } from "../engine/export.ts";
import type { ImageState } from "../engine/state.ts";
import { type StepProgress, withByteProgress } from "../progress.ts";
import type { ExportDeps, Exporter } from "./exporters.ts";
import { isTrue } from "./options.ts";

export const namesOf = ({ attributes }: Exporter): string[] => attributes.name?.split(",").filter(Boolean) ?? [];

function optionsOf(
  exporter: Exporter,
  state: ImageState,
  task: StepProgress,
  { inlineCache }: ExportDeps,
): ImageOptions {
  const { "source-date-epoch": epoch, "rewrite-timestamp": rewrite } = exporter.attributes;
  const rewritesTimes = isTrue(rewrite);
  if (rewritesTimes && !epoch && !state.epoch) task.warn("rewrite-timestamp has no effect without SOURCE_DATE_EPOCH");
  return { tags: namesOf(exporter), epoch, rewritesTimes, inlineCache };
}

function responseOf(exporter: Exporter, id: string, digest: string): Record<string, string> {
  const names = namesOf(exporter)
    .map(parseReference)
    .map((name) => fullName(name) + (name.tag ? `:${name.tag}` : ""));
  return {
    "containerimage.config.digest": id,
    "containerimage.digest": digest,
    ...(names.length > 0 && { "image.name": names.join(",") }),
  };
}

/** Into the image store, and with `--push` on to each name's registry. */
export async function toImageStore(
  exporter: Exporter,
  state: ImageState,
  task: StepProgress,
  deps: ExportDeps,
): Promise<Record<string, string>> {
  const { engine, job, session } = deps;
  const pushes = isTrue(exporter.attributes.push);
  if (pushes && namesOf(exporter).length === 0) throw invalid("tag is needed when pushing to registry");
  task.activity("exporting layers");
  const { id } = await engine.exportImage(job, state, optionsOf(exporter, state, task, deps));
  task.activity(`writing image ${id}`);
  for (const name of responseOf(exporter, id, id)["image.name"]?.split(",") ?? []) task.activity(`naming to ${name}`);

  const digests: string[] = [];
  for (const name of pushes ? namesOf(exporter) : []) {
    const reference = withDefaultTag(parseReference(name));
    const credentials = await (await session()).clientFor(job).credentials(reference.domain);
    const [digest = ""] = await engine.images.push(reference, {
      credentials,
      report: task.pulling,
      signal: job.signal,
    });
    task.activity(`pushing manifest for ${name}@${digest}`);
    digests.push(digest);
  }
  return responseOf(exporter, id, digests[0] ?? id);
}

/** The `docker` and `oci` outputs, which are the same: what `docker save` writes, or with `tar=false` an OCI layout. */
export async function toImageArchive(
  exporter: Exporter,
  { index, state }: { index: number; state: ImageState },
  task: StepProgress,
  deps: ExportDeps,
): Promise<Record<string, string>> {
  const { engine, job } = deps;
  task.activity("exporting layers");
  const { id, config, top } = await engine.assembleImage(job, state, optionsOf(exporter, state, task, deps));
  const stack = engine.images.layers.stackOf(top?.chainId);
  const tags = new Set(namesOf(exporter).map((name) => parseTag(name)));
  const { chunks, manifest } = await engine.images.archiveOf({ image: { id }, config, stack, tags }, job.signal);
  const session = await deps.session();

  if (isTrue(exporter.attributes.tar ?? "true")) {
    await session.writeFile(index, withByteProgress(chunks, task, "sending tarball"), job.signal);
  } else {
    const store = session.store("export", job.signal);
    for (const { diffId, tarSize, blob } of stack) {
      const plain = { digest: diffId, size: tarSize };
      if (!(await store.has(plain)))
        await store.write(plain, () => decompressed(engine.content.read(blob.digest, job.signal)));
    }
    await store.write({ digest: id, size: config.length }, () => [config]);
    await store.writeManifest(manifest);
  }
  const descriptor = { mediaType: MEDIA.ociManifest, digest: manifest.digest, size: manifest.bytes.length };
  return {
    ...responseOf(exporter, id, manifest.digest),
    "containerimage.descriptor": Buffer.from(JSON.stringify(descriptor)).toString("base64"),
  };
}
