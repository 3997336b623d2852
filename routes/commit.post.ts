import * as z from "zod";
import { IdResponse } from "#core/api/common";
import { ContainerConfig } from "#core/api/container-config";
import { defineRoute, json } from "#core/http";
import { parseTag } from "#core/images";

export default defineRoute({
  operationId: "ImageCommit",
  summary: "Make an image of a container",
  description: "Volumes and other mounts are left out. Settings in the body replace the container's.",
  query: z.object({
    container: z
      .string()
      .meta({ description: "The container's ID, a unique prefix of it, or its name.", example: "web" }),
    repo: z
      .string()
      .optional()
      .meta({ description: "The name for the image. Without one it has only an ID.", example: "web-snapshot" }),
    tag: z.string().optional().describe("The tag for that name; `latest` by default."),
    comment: z.string().optional().describe("A note for the image's history."),
    author: z.string().optional().describe("Who made the image."),
    pause: z.boolean().default(true).describe("Freezes a running container while its files are read."),
    changes: z.array(z.string()).default([]).describe("Dockerfile instructions to apply, such as `ENV` or `CMD`."),
  }),
  body: ContainerConfig.optional(),
  responses: { 201: json("The new image", IdResponse), 404: "No such container", 409: "It is dead or being removed" },
  async handle({ query: { container, repo, tag, ...options }, body, signal }, { images }) {
    const name = repo ? parseTag(repo, tag) : undefined;
    const { id } = await images.commit(container, { ...options, tag: name, config: body, signal });
    return { status: 201, body: { Id: id } };
  },
});
