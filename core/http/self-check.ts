import type * as z from "zod";
import { describeIssues } from "#core/api/decode";
import type { Route } from "./define-route.ts";
import { type ResponseSpec, Serialized, type UntypedReply } from "./responses.ts";
import { statusOf } from "./statuses.ts";

/** Statuses that any route can answer with. */
const ALWAYS_DECLARED = new Set([400, 403, 500]);

/** The statuses of a route beyond those that it lists. The OpenAPI document is made from the same answer. */
export function impliedStatuses(route: Route): number[] {
  return [...ALWAYS_DECLARED, ...(route.body || route.refusesBody ? [413] : [])];
}

/** Wraps a route so that every reply that its declaration does not describe is reported. Tests run with this on. */
export function selfChecking(route: Route, report: (mismatch: string) => void): Route {
  const check = (schema: z.ZodType, value: unknown) => {
    const sent: unknown = JSON.parse(value instanceof Serialized ? value.text : JSON.stringify(value));
    const result = schema.safeParse(sent);
    const mismatch = result.success ? undeclaredKey(sent, result.data) : describeIssues(result.error);
    if (mismatch) report(`${route.operationId}: ${mismatch}`);
  };
  async function* checkEach(schema: z.ZodType, values: AsyncIterable<unknown>) {
    for await (const value of values) {
      check(schema, value);
      yield value;
    }
  }
  const checkReply = (spec: ResponseSpec | undefined, reply: UntypedReply): UntypedReply => {
    if (typeof spec !== "object" || !("schema" in spec)) return reply;
    if (spec.kind !== "json") return { ...reply, body: checkEach(spec.schema, reply.body as AsyncIterable<unknown>) };
    // A promise that fails is reported where it is sent.
    Promise.resolve(reply.body).then(
      (body) => check(spec.schema, body),
      () => {},
    );
    return reply;
  };
  return {
    ...route,
    async handle(request, services) {
      const reply = await route.handle(request, services);
      const headers = reply.status === 200 ? route.replyHeaders?.safeParse(reply.headers) : undefined;
      if (headers?.error) report(`${route.operationId}: ${describeIssues(headers.error)}`);
      return checkReply(route.responses[reply.status], reply);
    },
  };
}

export function undeclaredStatus(route: Route, error: unknown): string | undefined {
  const status = statusOf(error);
  if (status in route.responses || impliedStatuses(route).includes(status)) return undefined;
  return `${route.operationId}: undeclared status ${status}`;
}

/** Parsing drops the keys that a schema lacks, so comparing both sides finds them. */
function undeclaredKey(sent: unknown, parsed: unknown, path = ""): string | undefined {
  if (typeof sent !== "object" || sent === null || typeof parsed !== "object" || parsed === null) return undefined;
  for (const [key, value] of Object.entries(sent)) {
    // zod leaves this key out of every map that it parses.
    if (key === "__proto__") continue;
    if (!Object.hasOwn(parsed, key)) return `undeclared field ${path}${key}`;
    const nested = undeclaredKey(value, Reflect.get(parsed, key), `${path}${key}.`);
    if (nested) return nested;
  }
  return undefined;
}
