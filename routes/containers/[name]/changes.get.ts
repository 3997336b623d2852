import * as z from "zod";
import { ContainerParams, NoSuchContainer } from "#core/api/container-params";
import { ContainerDeadOrRemoving, FilesystemChange } from "#core/api/files";
import { defineRoute, json, Serialized } from "#core/http";

export default defineRoute({
  operationId: "ContainerChanges",
  summary: "List the changes to a container's root filesystem",
  description: "Compares its files with its image's. What is in volumes and other mounts is left out.",
  params: ContainerParams,
  responses: {
    200: json("What differs from the image; null if nothing does", z.array(FilesystemChange).nullable()),
    404: NoSuchContainer,
    409: ContainerDeadOrRemoving,
  },
  async handle({ params }, { files }) {
    // Batch by batch, since serializing a million changes at once would hold up every other request.
    const parts: string[] = [];
    for await (const batch of files.changes(params.name)) {
      if (batch.length > 0) parts.push(JSON.stringify(batch).slice(1, -1));
    }
    return { status: 200, body: parts.length > 0 ? new Serialized<FilesystemChange[]>(`[${parts.join(",")}]`) : null };
  },
});
