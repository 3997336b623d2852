import * as z from "zod";
import { DateTime, Int64, Strings } from "./common.ts";

export const BuildCacheRecord = z
  .object({
    ID: z.string(),
    Parents: Strings.optional().describe("The record that this one was built on."),
    Type: z.enum(["regular", "exec.cachemount"]).describe("A step's result, or the folder of a cache mount."),
    Description: z.string().describe("The step that made it."),
    InUse: z.boolean().describe("Whether a running build holds it."),
    Shared: z.boolean().describe("Whether an image has the same files, so that pruning it frees nothing."),
    Size: Int64.describe("Bytes."),
    CreatedAt: DateTime,
    LastUsedAt: DateTime,
    UsageCount: z.int().describe("How many builds have made or used it."),
  })
  .meta({ id: "BuildCache" });
export type BuildCacheRecord = z.infer<typeof BuildCacheRecord>;
