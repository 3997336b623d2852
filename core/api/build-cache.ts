import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";

export const BuildCacheRecord = z
  .object({
    ID: z.string().describe("What the `id` filter of a prune matches."),
    Parents: Strings.optional().describe("The record that this one was built on."),
    Type: z
      .enum(["regular", "exec.cachemount", "source.local", "source.git.checkout", "source.http"])
      .describe(
        "A step's result, the folder of a cache mount, the copy of a client's context, a git checkout, or a download.",
      ),
    Description: z.string().describe("The step that made it."),
    InUse: z.boolean().describe("Whether a running build holds it."),
    Shared: z.boolean().describe("Whether an image has the same files, so that pruning it frees nothing."),
    Size: Int64.describe("Bytes that its files take on disk."),
    CreatedAt: DateTime.describe("When a build made it."),
    LastUsedAt: DateTime.describe("When a build last made or used it. A prune takes the longest unused first."),
    UsageCount: z.int().describe("How many builds have made or used it."),
  })
  .meta({ id: "BuildCache", description: "One record of the build cache." });
export type BuildCacheRecord = z.infer<typeof BuildCacheRecord>;
