import type * as z from "zod";
import { runSliced } from "#core/lib/limits";
import { checkValue } from "./check.ts";
import { parseJson } from "./parse.ts";

/** Parses and checks a document, while other requests are served. A byte-order mark is skipped. */
export function readJson<S extends z.ZodType>(schema: S, bytes: Uint8Array): Promise<z.output<S>> {
  function* steps() {
    return yield* checkValue(schema, yield* parseJson(new TextDecoder().decode(bytes)));
  }
  return runSliced(steps());
}
