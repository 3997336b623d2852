import * as z from "zod";
import { parseTimestamp } from "#core/lib/filters";

/** Go's int64. Unlike `z.int()` it accepts values past 2^53, which clients send to mean "unlimited". */
export const Int64 = z.number().refine(Number.isInteger, "expected a whole number").meta({ format: "int64" });

export const Strings = z.array(z.string());
export const StringMap = z.record(z.string(), z.string());

/** A command line. In a request, a lone string stands for a list of one. */
export const Words = z.array(z.string());

/** Go's way to write a set in JSON. */
export const StringSet = z.record(z.string(), z.object({}));

export const DateTime = z.string().meta({ format: "date-time" });
/** What Go prints for a time that was never set. */
export const NEVER = "0001-01-01T00:00:00Z";

export const ErrorResponse = z.object({ message: z.string().describe("What went wrong, for a person to read.") }).meta({
  id: "ErrorResponse",
  description: "The body of every reply with a 4xx or 5xx status.",
  example: { message: "No such container: web" },
});

export const IdResponse = z.object({ Id: z.string().describe("The new object's ID.") }).meta({
  id: "IDResponse",
  description: "Names an object that has just been created.",
  example: { Id: "4f66ad9a".repeat(8) },
});

export const ProgressMessage = z
  .object({
    status: z.string().optional().describe("What is happening or has happened, such as `Downloading`."),
    stream: z.string().optional().describe("Text to print as it is."),
    id: z.string().optional().describe("The layer or step that this line is about."),
    progress: z.string().optional().describe("The progress bar as text."),
    progressDetail: z
      .object({
        current: Int64.optional().describe("How many bytes are done."),
        total: Int64.optional().describe("How many bytes there are in all, if that is known."),
        hidecounts: z.boolean().optional().describe("Would ask for a bar without numbers. Davit never sets it."),
        units: z.string().optional().describe("Would name another unit than bytes. Davit never sets it."),
      })
      .optional()
      .describe("The numbers behind `progress`; empty when nothing is being counted."),
    aux: z.unknown().optional().describe("A result for programs, such as an image's ID."),
    error: z.string().optional().describe("Set on the last message of an operation that failed."),
    errorDetail: z
      .object({
        code: z
          .int()
          .optional()
          .describe("A number for the failure, where there is one, such as the exit code of a build step."),
        message: z.string().describe("The same text as `error`."),
      })
      .optional()
      .describe("The same failure as `error`, as an object."),
  })
  .meta({
    id: "ProgressMessage",
    description: "One line of the reply to a pull, push, load, import or build.",
    example: { status: "Pull complete", id: "9ad63333ebc9", progressDetail: {} },
  });
export type ProgressMessage = z.infer<typeof ProgressMessage>;

/** A query parameter that is false unless given. */
export const queryFlag = z.boolean().default(false);

/** A point in time in a query, read as nanoseconds since the epoch. `0` means unset. */
export const queryTimestamp = z
  .string()
  .optional()
  .transform((text) => (text ? parseTimestamp(text) || undefined : undefined));
