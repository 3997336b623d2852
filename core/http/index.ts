export type { RouteEntry } from "./app.ts";
export type { Authorization } from "./authorization.ts";
export type { AppEnv } from "./context.ts";
export { defineRoute, type Route } from "./define-route.ts";
export { bytes, hijack, json, jsonLines, progress, type ResponseSpec, Serialized, webSocket } from "./responses.ts";
export { impliedStatuses } from "./self-check.ts";
export { type Api, createApi } from "./server.ts";
export type { Services } from "./services.ts";
