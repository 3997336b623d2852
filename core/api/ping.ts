import * as z from "zod";

export const PingHeaders = z.object({
  "Builder-Version": z.string().describe("`2`: clients may build through BuildKit's protocol."),
  Swarm: z.string().describe("`inactive`, `pending`, `error`, `locked`, `active/worker` or `active/manager`."),
});
