import { timestampDate } from "@bufbuild/protobuf/wkt";
import { formatPlatform, HOST_PLATFORM } from "#core/registry";
import type { BuildRecord } from "#generated/proto/buildkit/control_pb";
import type { BuildJob } from "../job.ts";

export const PROVENANCE_TYPE = "https://slsa.dev/provenance/v0.2";
/** The options that say what is built, and not how it reaches the builder. */
const PARAMETER = /^(build-arg:|label:|context:|(target|no-cache|force-network-mode|add-hosts|cmdline|source)$)/;

/** A SLSA predicate. The record's options are free of secrets already. */
export function provenanceOf(
  record: BuildRecord,
  { materials, secrets }: Pick<BuildJob, "materials" | "secrets">,
): object {
  const { ref, frontend, options, createdAt, completedAt } = record;
  const entries = Object.entries(options);
  const vcs = entries
    .filter(([key]) => key.startsWith("vcs:"))
    .map(([key, value]) => [key.slice("vcs:".length), value]);
  return {
    builder: { id: options["builder-id"] ?? "" },
    buildType: "https://mobyproject.org/buildkit@v1",
    materials: Array.from(materials)
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([uri, digest]) => ({ uri, digest: digest && Object.fromEntries([digest.split(":")]) })),
    invocation: {
      configSource: { uri: options.context, entryPoint: options.filename || "Dockerfile" },
      parameters: {
        frontend,
        args: Object.fromEntries(entries.filter(([key]) => PARAMETER.test(key))),
        secrets: Array.from(secrets.keys(), (id) => ({ id })),
        locals: options.context ? [] : [{ name: "context" }, { name: "dockerfile" }],
      },
      environment: { platform: formatPlatform(HOST_PLATFORM) },
    },
    metadata: {
      buildInvocationID: ref,
      buildStartedOn: createdAt && timestampDate(createdAt),
      buildFinishedOn: completedAt && timestampDate(completedAt),
      completeness: { parameters: false, environment: true, materials: false },
      reproducible: false,
      "https://mobyproject.org/buildkit@v1#metadata": { vcs: Object.fromEntries(vcs) },
    },
  };
}
