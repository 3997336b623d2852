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
import { inReadingOrder, TAGS, tagOf } from "./tags.ts";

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

const OVERVIEW = `The Docker Engine API as davitd serves it. To run a first container:

1. Pull an image with \`POST /images/create\`, under Image.
2. Create a container with \`POST /containers/create\`, under Container.
3. Start it with \`POST /containers/{name}/start\`.
4. See it run with \`GET /containers/json\`.

The examples fit together: only IDs, versions, tokens and addresses have to be your own. **Requests from Swagger UI are real**, and act as root on the daemon's host. The API has no login: the socket's permissions or a client certificate decide who may call it.

- In a request, a field that is left out is zero, empty or false unless its description gives a default. Where a request needs fewer fields than a reply has, its schema's name ends in \`Input\`.
- A body with \`x-itemSchema\` is a stream of JSON values, one to a line, each of that schema. Read it as it arrives. Swagger UI shows it only once it has ended, as a "raw result".
- Swagger UI cannot show a container's output. Run the curl command that it prints, with \`--output -\`.
- Paths also answer without the version, and under \`/v${OLDEST_API}\` and later in the shapes of that version.
- Every reply has the headers \`Api-Version\` (the newest), \`Docker-Experimental\`, \`Ostype\` and \`Server\`.`;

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
  if (!body) return undefined;
  const { description } = body instanceof z.ZodOptional ? (body.unwrap() as z.ZodType) : body;
  return {
    description,
    required: !body.safeParse(undefined).success,
    content: { "application/json": { schema: body } },
  };
}

/** Swagger UI shows no description beside a file chooser, so that of an upload is repeated above it. */
const describeOperation = ({ description, upload }: Route) =>
  upload ? `${description}\n\n**Body.** ${upload.description}` : description;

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
  const operations = routes.map((scanned) => ({ scanned, id: scanned.route.operationId, tag: tagOf(pathOf(scanned)) }));
  for (const { scanned, tag } of inReadingOrder(operations)) {
    const { method, route } = scanned;
    app.openAPIRegistry.registerPath({
      method: method.toLowerCase() as RouteConfig["method"],
      path: pathOf(scanned),
      operationId: route.operationId,
      tags: [tag],
      summary: route.summary,
      description: describeOperation(route),
      request: { params: route.params, query: route.query, headers: route.headers, body: describeBody(route) },
      responses: describeResponses(scanned),
    });
  }

  const head = {
    info: { title: "Davit Engine API", version: NEWEST_API, description: OVERVIEW },
    servers: [{ url: `/v${NEWEST_API}` }],
    security: [],
    tags: TAGS.map(({ name, description }) => ({ name, description })),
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
