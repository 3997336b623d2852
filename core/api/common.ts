import * as z from "zod";
import { parseFilters, parseTimestamp } from "#core/lib/filters";

/** Go's int64. Unlike `z.int()` it admits values past 2^53, which clients send to mean "unlimited". */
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

export const ErrorResponse = z
  .object({ message: z.string().describe("What went wrong, for a person to read.") })
  .meta({ id: "ErrorResponse", example: { message: "No such container: web" } });

export const IdResponse = z
  .object({ Id: z.string().describe("The new object's ID.") })
  .meta({ id: "IDResponse", example: { Id: "4f66ad9a".repeat(8) } });

export const ProgressMessage = z
  .object({
    status: z.string().optional(),
    stream: z.string().optional().describe("Text to print as it is."),
    id: z.string().optional().describe("The layer or step that this line is about."),
    progress: z.string().optional().describe("The progress bar as text."),
    progressDetail: z
      .object({
        current: Int64.optional(),
        total: Int64.optional(),
        hidecounts: z.boolean().optional(),
        units: z.string().optional(),
      })
      .optional(),
    aux: z.unknown().optional().describe("A result for programs, such as an image's ID."),
    error: z.string().optional().describe("Set on the last message of an operation that failed."),
    errorDetail: z.object({ code: z.int().optional(), message: z.string() }).optional(),
  })
  .meta({ id: "ProgressMessage", example: { status: "Pull complete", id: "9ad63333ebc9", progressDetail: {} } });
export type ProgressMessage = z.infer<typeof ProgressMessage>;

/** A query parameter that is false unless given. */
export const queryFlag = z.boolean().default(false);

/** The `filters` query parameter, limited to the names that an operation knows. */
export function queryFilters<const Name extends string>(...names: Name[]) {
  const list = names.map((name) => `\`${name}\``).join(", ");
  return z
    .string()
    .optional()
    .transform((text) => parseFilters(text ?? "", names))
    .describe(`A JSON object from filter names to lists of values. Known names: ${list}.`);
}

/** A point in time in a query, read as nanoseconds since the epoch. `0` means unset. */
export const queryTimestamp = z
  .string()
  .optional()
  .transform((text) => (text ? parseTimestamp(text) || undefined : undefined));
