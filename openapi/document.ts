import { OpenAPIHono, type RouteConfig } from "@hono/zod-openapi";
import * as z from "zod";
import { ErrorResponse } from "#core/api/common";
import { NEWEST_API, OLDEST_API } from "#core/api/version";
import { impliedStatuses, type ResponseSpec, type Route } from "#core/http";
import { correct, type Dialect } from "./corrections.ts";
import { namedSchemasIn } from "./named-schemas.ts";
import { addReplyExamples } from "./reply-examples.ts";
import { loosenRequestBodies } from "./request-bodies.ts";
import type { ScannedRoute } from "./scan.ts";
import { tagOf } from "./tags.ts";

type Response = RouteConfig["responses"][string];

const IMPLIED: Record<number, string> = {
  400: "The request is not valid",
  403: "An authorization plugin denied the request or its reply, or it came from a web page",
  413: "The body is larger than the limit",
  500: "The daemon or the host failed",
};
const RAW_STREAMS = ["application/vnd.docker.raw-stream", "application/vnd.docker.multiplexed-stream"];

const binary = (mediaTypes: readonly string[]) =>
  Object.fromEntries(
    mediaTypes.map((type) => [type, { schema: z.string().meta(type.startsWith("text/") ? {} : { format: "binary" }) }]),
  );

const OVERVIEW = `The Docker Engine API as davitd serves it. Paths also answer without the version, and under \`/v${OLDEST_API}\` and later in the shapes of that version.

A body with \`x-itemSchema\` is a stream of JSON values, one to a line, each of that schema. Read it as it arrives.

Every reply has the headers \`Api-Version\` (the newest), \`Docker-Experimental\`, \`Ostype\` and \`Server\`.

The API has no login. The socket's permissions or a client certificate decide who may call it.`;

function itemNameOf(schema: z.ZodType): string {
  const name = schema.meta()?.id;
  if (!name) throw new Error("the schema of a stream's items needs a name: give it .meta({ id })");
  return name;
}

function describeResponse(status: number, spec: ResponseSpec, { method, route }: ScannedRoute): Response {
  if (typeof spec === "string") {
    const hasBody = status >= 400 && method !== "HEAD";
    return { description: spec, ...(hasBody && { content: { "application/json": { schema: ErrorResponse } } }) };
  }
  const { description } = spec;
  switch (spec.kind) {
    case "json":
      return { description, content: { "application/json": { schema: spec.schema } } };
    case "jsonLines":
    case "progress": {
      // A generated client that took the lines for one value would fail at the second, so it is told to expect bytes.
      // An operation whose streaming can be turned off is more useful with its value's type.
      const single = route.query?.shape.stream !== undefined;
      const schema = single ? spec.schema : z.string().meta({ format: "binary" });
      const item = { $ref: `#/components/schemas/${itemNameOf(spec.schema)}` };
      const media = { schema, "x-itemSchema": item };
      return { description, content: { "application/json": media } };
    }
    case "bytes":
      return { description, content: binary(spec.mediaTypes) };
    case "hijack":
      return { description, content: binary(RAW_STREAMS) };
    case "webSocket":
      return { description };
  }
}

function describeResponses(scanned: ScannedRoute): RouteConfig["responses"] {
  const { route } = scanned;
  const takeover = route.responses[101];
  const specs: Record<number, ResponseSpec | undefined> = {
    ...Object.fromEntries(impliedStatuses(route).map((status) => [status, IMPLIED[status]])),
    ...route.responses,
    ...(typeof takeover === "object" &&
      takeover.kind === "hijack" && {
        200: {
          ...takeover,
          description: [route.responses[200], "As 101, for a request without `Upgrade`"].filter(Boolean).join(". "),
        },
      }),
  };
  return Object.fromEntries(
    Object.entries(specs).map(([status, spec = ""]) => [
      status,
      {
        ...describeResponse(Number(status), spec, scanned),
        headers: status === "200" ? route.replyHeaders : undefined,
      },
    ]),
  );
}

function describeBody({ body, upload }: Route): NonNullable<RouteConfig["request"]>["body"] {
  if (upload) return { description: upload.description, content: binary(upload.mediaTypes) };
  return body && { required: !body.safeParse(undefined).success, content: { "application/json": { schema: body } } };
}

function schemasOf({ route }: ScannedRoute): z.ZodType[] {
  const replies = Object.values(route.responses).flatMap((spec) =>
    typeof spec === "object" && "schema" in spec ? [spec.schema] : [],
  );
  return route.body ? [route.body, ...replies] : replies;
}

const pathOf = ({ segments }: ScannedRoute) =>
  `/${segments.map(({ text, kind }) => (kind === "literal" ? text : `{${text}}`)).join("/")}`;

export function renderDocument(routes: readonly ScannedRoute[], dialect: Dialect = "3.1"): string {
  const app = new OpenAPIHono();
  const named = namedSchemasIn(routes.flatMap(schemasOf));
  for (const [name, schema] of named) app.openAPIRegistry.register(name, schema);
  const tags = new Map<string, ReturnType<typeof tagOf>>();
  for (const scanned of routes) {
    const { method, route } = scanned;
    const tag = tagOf(pathOf(scanned));
    tags.set(tag.name, tag);
    app.openAPIRegistry.registerPath({
      method: method.toLowerCase() as RouteConfig["method"],
      path: pathOf(scanned),
      operationId: route.operationId,
      tags: [tag.name],
      summary: route.summary,
      description: route.description,
      request: { params: route.params, query: route.query, headers: route.headers, body: describeBody(route) },
      responses: describeResponses(scanned),
    });
  }

  const head = {
    info: { title: "Davit Engine API", version: NEWEST_API, description: OVERVIEW },
    servers: [{ url: `/v${NEWEST_API}` }],
    security: [],
    tags: [...tags.values()].sort((a, b) => a.name.localeCompare(b.name, "en")),
  };
  const document =
    dialect === "3.1"
      ? app.getOpenAPI31Document({ openapi: "3.1.0", ...head })
      : app.getOpenAPIDocument({ openapi: "3.0.3", ...head });
  correct(document, dialect);
  loosenRequestBodies(document);
  addReplyExamples(document, named);
  return `${JSON.stringify(document, null, 2)}\n`;
}
