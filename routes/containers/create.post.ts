import * as z from "zod";
import { Strings } from "#core/api/common";
import { ContainerCreate, createFromVersion } from "#core/api/container-requests";
import { defineRoute, json } from "#core/http";

const Created = z
  .object({
    Id: z.string().describe("The container's ID, which other operations take as `name`."),
    Warnings: Strings.describe("About settings that were discarded or changed."),
  })
  .meta({
    id: "ContainerCreateResponse",
    description: "Names a container that has just been created.",
    example: { Id: "4f66ad9a".repeat(8), Warnings: [] },
  });

export default defineRoute({
  operationId: "ContainerCreate",
  summary: "Create a container",
  description:
    "The image must be here: pull it first with `POST /images/create`. The container does not run until it is started.",
  query: z.object({
    name: z.string().optional().meta({
      description: "A name for it: letters, digits, `_`, `.` and `-`. One is invented when this is absent.",
      example: "web",
    }),
    platform: z.string().optional().describe("`os[/architecture[/variant]]` that the image must have."),
  }),
  body: ContainerCreate,
  responses: {
    201: json("Created", Created),
    403: "Refused by a network",
    404: "No such image",
    409: "The name is taken",
    501: "A setting needs something that Davit lacks",
  },
  async handle({ query, body, version }, { containers }) {
    const { HostConfig, NetworkingConfig, Runtime = "", ...config } = createFromVersion(body, version);
    const { id, warnings } = await containers.create({
      ...query,
      config,
      hostConfig: { ...HostConfig, Runtime: HostConfig.Runtime || Runtime },
      endpoints: NetworkingConfig.EndpointsConfig,
      legacyReadOnly: version.before("1.44"),
    });
    return { status: 201, body: { Id: id, Warnings: warnings } };
  },
});
