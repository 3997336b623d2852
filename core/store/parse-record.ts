import type * as z from "zod";

/** Reads stored JSON and checks it, without changing it. Throws an error that names the first field that is wrong. */
export function parseRecord<Value>(text: string, schema: z.ZodType<Value>): Value {
  const record: unknown = JSON.parse(text);
  const issue = schema.safeParse(record).error?.issues[0];
  if (issue) throw new Error(`${issue.path.join(".") || "the record"}: ${issue.message}`);
  return record as Value;
}
