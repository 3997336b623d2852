import { expect, test } from "vitest";
import document from "../../../openapi/openapi.json" with { type: "json" };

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
  const hasExample = (schema) => schema && (schema.example || hasExample(resolve(schema) ?? schema.items));
  const withJson = operations.filter(({ requestBody }) => jsonSchemaOf(requestBody));
  expect(idsOf(withJson)).toContain("ContainerCreate");
  expect(idsOf(withJson.filter(({ requestBody }) => !hasExample(jsonSchemaOf(requestBody))))).toEqual([]);
});
