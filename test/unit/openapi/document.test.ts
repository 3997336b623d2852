import { expect, test } from "vitest";
import * as z from "zod";
import document from "../../../openapi/openapi.json" with { type: "json" };
import { REPLY_EXAMPLES } from "../../../openapi/reply-examples.ts";

/** The operation IDs of Docker's Engine API 1.51, under Docker's tags. Generated code is named after both. */
const DOCKER_OPERATIONS = {
  Container: `ContainerList ContainerCreate ContainerInspect ContainerTop ContainerLogs ContainerChanges ContainerExport
    ContainerStats ContainerResize ContainerStart ContainerStop ContainerRestart ContainerKill ContainerUpdate
    ContainerRename ContainerPause ContainerUnpause ContainerAttach ContainerAttachWebsocket ContainerWait
    ContainerDelete ContainerArchiveInfo ContainerArchive PutContainerArchive ContainerPrune`,
  Image: `ImageList ImageBuild BuildPrune ImageCreate ImageInspect ImageHistory ImagePush ImageTag ImageDelete
    ImageSearch ImagePrune ImageCommit ImageGet ImageGetAll ImageLoad`,
  System: "SystemAuth SystemInfo SystemVersion SystemPing SystemPingHead SystemEvents SystemDataUsage",
  Exec: "ContainerExec ExecStart ExecResize ExecInspect",
  Volume: "VolumeList VolumeCreate VolumeInspect VolumeUpdate VolumeDelete VolumePrune",
  Network: "NetworkList NetworkInspect NetworkDelete NetworkCreate NetworkConnect NetworkDisconnect NetworkPrune",
  Plugin: `PluginList GetPluginPrivileges PluginPull PluginInspect PluginDelete PluginEnable PluginDisable
    PluginUpgrade PluginCreate PluginPush PluginSet`,
  Node: "NodeList NodeInspect NodeDelete NodeUpdate",
  Swarm: "SwarmInspect SwarmInit SwarmJoin SwarmLeave SwarmUpdate SwarmUnlockkey SwarmUnlock",
  Service: "ServiceList ServiceCreate ServiceInspect ServiceDelete ServiceUpdate ServiceLogs",
  Task: "TaskList TaskInspect TaskLogs",
  Secret: "SecretList SecretCreate SecretInspect SecretDelete SecretUpdate",
  Config: "ConfigList ConfigCreate ConfigInspect ConfigDelete ConfigUpdate",
  Distribution: "DistributionInspect",
  Session: "Session",
};

const operations = Object.values(document.paths).flatMap((item) => Object.values(item));
const jsonSchemaOf = (body) => body?.content?.["application/json"]?.schema;
const resolve = (schema) => document.components.schemas[schema.$ref?.split("/").at(-1)];
const hasExample = (schema) => schema && (schema.example || hasExample(resolve(schema) ?? schema.items));
const idsOf = (some) => some.map(({ operationId }) => operationId);

test("all of Docker's operations are there, under Docker's IDs and tags", () => {
  const wanted = Object.entries(DOCKER_OPERATIONS).flatMap(([tag, ids]) =>
    ids.split(/\s+/).map((id) => `${tag} ${id}`),
  );
  const present = new Set(operations.map(({ tags, operationId }) => `${tags} ${operationId}`));
  expect(wanted).toHaveLength(107);
  expect(wanted.filter((operation) => !present.has(operation))).toEqual([]);
});

test("every object that is a body has a name", () => {
  const isAnonymous = (schema) => schema && ("properties" in schema || isAnonymous(schema.items));
  const offenders = operations.filter(({ requestBody, responses }) =>
    [requestBody, ...Object.values(responses)].map(jsonSchemaOf).some(isAnonymous),
  );
  expect(idsOf(offenders)).toEqual([]);
});

test("every JSON request has an example, since Swagger UI would otherwise offer every field filled with nonsense", () => {
  const withJson = operations.filter(({ requestBody }) => jsonSchemaOf(requestBody));
  expect(idsOf(withJson)).toContain("ContainerCreate");
  expect(idsOf(withJson.filter(({ requestBody }) => !hasExample(jsonSchemaOf(requestBody))))).toEqual([]);
});

test("every reply that is an object, or a list or stream of them, has an example", () => {
  const replies = operations.flatMap(({ operationId, responses }) =>
    Object.values(responses).map(({ content }) => {
      const media = content?.["application/json"];
      return { operationId, schema: media?.["x-itemSchema"] ?? media?.schema };
    }),
  );
  const structured = replies.filter(({ schema }) => schema && schema.type !== "string");
  expect(idsOf(structured)).toContain("ContainerInspect");
  expect(idsOf(structured.filter(({ schema }) => !hasExample(schema)))).toEqual([]);
});

test("every example fits its schema, and has no field that the schema lacks", () => {
  const text = JSON.stringify(document.components.schemas).replaceAll("#/components/schemas/", "#/$defs/");
  const $defs = JSON.parse(text, (_, node) => {
    // zod's integers end at 2^53, and a time in nanoseconds is past that.
    if (node?.format === "int64" && node.type === "integer") return { ...node, type: "number" };
    return node?.properties ? { additionalProperties: false, ...node } : node;
  });
  const fitOf = (name, value) => z.fromJSONSchema({ $ref: `#/$defs/${name}`, $defs }).safeParse(value);
  expect(fitOf("IDResponse", { Id: "a", Other: 1 }).success).toBe(false);
  for (const [name, { example }] of Object.entries(document.components.schemas)) {
    if (example) expect.soft(fitOf(name, example).error?.issues, name).toBeUndefined();
  }
  // Filling an example in would drop a misspelt field.
  for (const [name, fields] of Object.entries(REPLY_EXAMPLES)) {
    expect.soft(document.components.schemas[name].example, name).toMatchObject(fields);
  }
});
