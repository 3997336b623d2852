import * as z from "zod";

export const ContainerParams = z.object({
  name: z.string().describe("The container's ID, a unique prefix of it, or its name."),
});

export const NoSuchContainer = "No such container";
