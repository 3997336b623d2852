import * as z from "zod";

export const CheckpointFolder = z
  .string()
  .optional()
  .describe("An absolute path that holds the checkpoints, instead of the container's own folder.");

export const CheckpointsAreOff = "Checkpoints need `--experimental` and CRIU";
