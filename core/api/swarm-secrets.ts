import * as z from "zod";
import { StringMap } from "./common.ts";
import { Driver, idParams, objectFields } from "./swarm.ts";

export const SecretParams = idParams("secret");
export const ConfigParams = idParams("config");

const specFields = {
  Name: z
    .string()
    .describe("Up to 64 letters, digits, `-`, `_` and `.`, with a letter or digit at each end. It cannot be changed."),
  Labels: StringMap.describe("Your own keys and values, to filter by. Nothing else can be updated."),
  Data: z
    .string()
    .optional()
    .describe(
      "The content in base64: under 500 KiB for a secret, 1,000 KiB for a config. A secret's is never given back.",
    ),
  Templating: Driver.optional().describe("With the name `golang`, the data is a template that each task fills in."),
};

export const SecretSpec = z
  .object({ ...specFields, Driver: Driver.optional().describe("Refused: secrets cannot come from plugins.") })
  .meta({
    id: "SecretSpec",
    description: "The name and content of a secret.",
    requiredInRequests: ["Name"],
    example: { Name: "db-password", Labels: { project: "shop" }, Data: "aHVudGVyMg==" },
  });
export type SecretSpec = z.infer<typeof SecretSpec>;

export const ConfigSpec = z.object(specFields).meta({
  id: "ConfigSpec",
  description: "The name and content of a config.",
  requiredInRequests: ["Name"],
  example: { Name: "motd", Labels: { project: "shop" }, Data: "aGVsbG8=" },
});

export const Secret = z
  .object({ ...objectFields, Spec: SecretSpec.describe("Its name and labels, without the content.") })
  .meta({
    id: "Secret",
    description: "A confidential file for services. Only the nodes that run their tasks are sent it.",
  });
export type Secret = z.infer<typeof Secret>;
export const Config = z
  .object({ ...objectFields, Spec: ConfigSpec.describe("Its name, labels and content.") })
  .meta({ id: "Config", description: "A file for services, whose content can be read back." });

export const CreatedObject = z
  .object({ ID: z.string().describe("What a service's spec refers to it by.") })
  .meta({ id: "SwarmObjectCreateResponse", description: "Names a secret or config that has just been created." });
