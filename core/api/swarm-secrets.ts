import * as z from "zod";
import { StringMap } from "./common.ts";
import { Driver, idParams, objectFields } from "./swarm.ts";

export const SecretParams = idParams("secret");
export const ConfigParams = idParams("config");

const specFields = {
  Name: z.string(),
  Labels: StringMap,
  Data: z.string().optional().describe("In base64. A secret's is never given back."),
  Templating: Driver.optional().describe("With the name `golang`, the data is a template that each task fills in."),
};

export const SecretSpec = z
  .object({ ...specFields, Driver: Driver.optional().describe("Refused: secrets cannot come from plugins.") })
  .meta({ id: "SecretSpec", requiredInRequests: ["Name"], example: { Name: "db-password", Data: "aHVudGVyMg==" } });
export type SecretSpec = z.infer<typeof SecretSpec>;

export const ConfigSpec = z
  .object(specFields)
  .meta({ id: "ConfigSpec", requiredInRequests: ["Name"], example: { Name: "motd", Data: "aGVsbG8=" } });

export const Secret = z.object({ ...objectFields, Spec: SecretSpec }).meta({ id: "Secret" });
export type Secret = z.infer<typeof Secret>;
export const Config = z.object({ ...objectFields, Spec: ConfigSpec }).meta({ id: "Config" });

export const CreatedObject = z.object({ ID: z.string() }).meta({ id: "SwarmObjectCreateResponse" });
