import * as z from "zod";

export const ArchiveQuery = z.object({
  path: z
    .string({ error: "bad parameter: path cannot be empty" })
    .meta({ description: "A path in the container, whose symlinks resolve inside it.", example: "/etc" }),
});

export const NoSuchPath = "No such container, or no such path in it";
export const ContainerDeadOrRemoving = "The container is dead or being removed";

export const PathStatHeaders = z.object({
  "X-Docker-Container-Path-Stat": z
    .string()
    .describe(
      "Base64 of a JSON object with the path's `name`, `size`, `mode` (as Go's `fs.FileMode`), `mtime` and `linkTarget`.",
    ),
});

export const FilesystemChange = z
  .object({
    Path: z.string().describe("The absolute path in the container."),
    Kind: z.int().min(0).max(2).describe("0 for modified, 1 for added, 2 for deleted."),
  })
  .meta({
    id: "FilesystemChange",
    description: "A path that differs between a container and its image.",
    example: { Path: "/etc/motd", Kind: 1 },
  });
export type FilesystemChange = z.infer<typeof FilesystemChange>;
