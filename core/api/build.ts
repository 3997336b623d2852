import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { queryFlag, StringMap, Strings } from "./common.ts";
import { decodeJson, queryJson } from "./decode.ts";
import { AuthConfig } from "./registry-auth.ts";
import { Ulimit } from "./resources.ts";

const text = (description: string) => z.string().default("").describe(description);
const number = (description: string) => z.int().optional().describe(description);
const texts = (description: string) => z.array(z.string()).default([]).describe(description);

export const BuildQuery = z.object({
  dockerfile: text("Its path in the context. The default is `Dockerfile`."),
  t: texts("A `name[:tag]` for the image. May be repeated.").meta({ example: ["app:1"] }),
  remote: text("The URL of a git repository, an archive or a Dockerfile, to use instead of the request's body."),
  target: text("The stage to build. The default is the last."),
  buildargs: queryJson(z.record(z.string(), z.string().nullable())).describe(
    'Values for ARG instructions, as a JSON object such as `{"VERSION":"1.2"}`.',
  ),
  labels: queryJson(StringMap).describe('Labels for the image, as a JSON object such as `{"project":"shop"}`.'),
  q: queryFlag.describe("Sends only the image's ID, unless the build fails."),
  nocache: queryFlag.describe("Carries out every step, whatever the cache holds."),
  cachefrom: queryJson(Strings).describe("A JSON list of local images, which are then the only cache."),
  pull: queryFlag.describe("Pulls base images even if they are here."),
  platform: text("`os[/architecture[/variant]]`. That of the base images and of the result; by default the host's."),
  networkmode: text(
    "The network of RUN steps: `bridge` (the default), `host`, `none`, a network's name or `container:NAME`.",
  ),
  extrahosts: texts("A `name:address` line for the /etc/hosts of RUN steps. May be repeated."),
  memory: number("The memory limit of RUN steps, in bytes."),
  memswap: number("Memory and swap together, in bytes; -1 for no limit."),
  cpushares: number("The CPU weight of RUN steps."),
  cpusetcpus: text("The CPUs that RUN steps may use, such as `0-3`."),
  cpusetmems: text("The memory nodes that RUN steps may use."),
  cpuperiod: number("The length in microseconds of the period that `cpuquota` is counted in; 100,000 by default."),
  cpuquota: number("Microseconds of CPU time that a RUN step may use in each period. No limit by default."),
  cgroupparent: text("The cgroup below which RUN steps are put."),
  shmsize: number("The size in bytes of /dev/shm in RUN steps. By default the daemon's `default-shm-size`."),
  ulimits: queryJson(z.array(Ulimit)).describe(
    'Limits for RUN steps, as a JSON list such as `[{"Name":"nofile","Soft":1024,"Hard":4096}]`.',
  ),
  version: z.enum(["1", "2"]).optional().describe("With `2`, progress comes as BuildKit's status messages in `aux`."),
  session: text("With version 2: the session that supplies secrets, logins and SSH agents."),
  rm: z
    .boolean()
    .optional()
    .describe("Steps are not containers, so none can be kept: with `false`, the first RUN step warns of that."),
  forcerm: z.boolean().optional().describe("Overrides `rm=false`. A step that fails leaves no container either way."),
  isolation: text("Only `default` exists on Linux."),
  securityopt: texts("Refused: it has a meaning on Windows only."),
  squash: queryFlag.describe("Merges the layers that the build adds into one."),
  outputs: queryJson(z.array(z.unknown())).describe("Refused unless empty. Other outputs than an image need buildx."),
});
export type BuildQuery = z.output<typeof BuildQuery>;

const RegistryLogins = z.record(z.string(), AuthConfig);
export type RegistryLogins = z.infer<typeof RegistryLogins>;

function readLogins(header: string | undefined): RegistryLogins {
  const json = Buffer.from(header ?? "", "base64").toString();
  // Clients without logins send all manner of placeholders.
  if (!json.trimStart().startsWith("{")) return {};
  try {
    return decodeJson(RegistryLogins, json);
  } catch {
    // The parser's message could quote a password.
    throw invalid("invalid X-Registry-Config header: expected an object of logins by registry");
  }
}

export const BuildHeaders = z.object({
  "X-Registry-Config": z
    .string()
    .optional()
    .transform(readLogins)
    .describe("A JSON object from registries to `AuthConfig` objects, in base64url."),
});
