import { OpenAPIHono, type RouteConfig } from "@hono/zod-openapi";
import * as z from "zod";
import { ErrorResponse } from "#core/api/common";
import { NEWEST_API, OLDEST_API } from "#core/api/version";
import { impliedStatuses, type ResponseSpec, type Route } from "#core/http";
import { loosenRequestBodies } from "./request-bodies.ts";
import type { ScannedRoute } from "./scan.ts";

type Response = RouteConfig["responses"][string];

const IMPLIED: Record<number, string> = {
  400: "The request is not valid",
  413: "The body is larger than the limit",
  500: "The daemon or the host failed",
};
const RAW_STREAMS = ["application/vnd.docker.raw-stream", "application/vnd.docker.multiplexed-stream"];

const binary = (mediaTypes: readonly string[]) =>
  Object.fromEntries(
    mediaTypes.map((type) => [type, { schema: z.string().meta(type.startsWith("text/") ? {} : { format: "binary" }) }]),
  );

function describeResponse(status: number, spec: ResponseSpec, method: string): Response {
  if (typeof spec === "string") {
    const hasBody = status >= 400 && method !== "HEAD";
    return { description: spec, ...(hasBody && { content: { "application/json": { schema: ErrorResponse } } }) };
  }
  const { description } = spec;
  switch (spec.kind) {
    case "json":
      return { description, content: { "application/json": { schema: spec.schema } } };
    case "jsonLines":
    case "progress":
      return {
        description: `${description}. The body is a stream of such objects, one to a line.`,
        content: { "application/json": { schema: spec.schema } },
      };
    case "bytes":
      return { description, content: binary(spec.mediaTypes) };
    case "hijack":
      return { description, content: binary(RAW_STREAMS) };
    case "webSocket":
      return { description };
  }
}

function describeResponses(route: Route, method: string): RouteConfig["responses"] {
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
    Object.entries(specs).map(([status, spec = ""]) => [status, describeResponse(Number(status), spec, method)]),
  );
}

function describeBody({ body, upload }: Route): NonNullable<RouteConfig["request"]>["body"] {
  if (upload) return { description: upload.description, content: binary(upload.mediaTypes) };
  return body && { required: !body.safeParse(undefined).success, content: { "application/json": { schema: body } } };
}

export function renderDocument(routes: readonly ScannedRoute[]): string {
  const app = new OpenAPIHono();
  for (const { method, segments, route } of routes) {
    app.openAPIRegistry.registerPath({
      method: method.toLowerCase() as RouteConfig["method"],
      path: `/${segments.map(({ text, kind }) => (kind === "literal" ? text : `{${text}}`)).join("/")}`,
      operationId: route.operationId,
      // Operation IDs begin with their resource, as in ContainerStop.
      tags: [/^[A-Z][a-z]+/.exec(route.operationId)?.[0] ?? "Container"],
      summary: route.summary,
      description: route.description,
      request: { params: route.params, query: route.query, headers: route.headers, body: describeBody(route) },
      responses: describeResponses(route, method),
    });
  }
  const document = app.getOpenAPI31Document({
    openapi: "3.1.0",
    info: {
      title: "Davit Engine API",
      version: NEWEST_API,
      description: `The Docker Engine API as davitd serves it. Paths also answer under \`/v${OLDEST_API}\` to \`/v${NEWEST_API}\`.`,
    },
    servers: [{ url: `/v${NEWEST_API}` }],
  });
  return `${JSON.stringify(loosenRequestBodies(document), null, 2)}\n`;
}
