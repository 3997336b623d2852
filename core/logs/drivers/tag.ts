import { hostname } from "node:os";
import { invalid } from "#core/lib/errors";
import { parseTemplate, type Value } from "#core/lib/templates";
import type { LogSource } from "../contract.ts";

type Expression = (source: LogSource) => Value;

const MAX_TEMPLATE_LENGTH = 4096;
const MAX_VALUE_LENGTH = 64 * 1024;

const short = (id: string) => id.replace(/^sha256:/, "").slice(0, 12);
export const commandOf = ({ config }: LogSource): string[] => [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];

const FIELDS = new Map<string, Expression>(
  Object.entries({
    ID: ({ id }) => short(id),
    FullID: ({ id }) => id,
    ContainerID: ({ id }) => id,
    Name: ({ name }) => name,
    ContainerName: ({ name }) => `/${name}`,
    ImageID: ({ imageId }) => short(imageId),
    ImageFullID: ({ imageId }) => imageId,
    ContainerImageID: ({ imageId }) => imageId,
    ImageName: ({ config }) => config.Image,
    ContainerImageName: ({ config }) => config.Image,
    ContainerCreated: ({ created }) => `${created.replace("T", " ").replace("Z", "")} +0000 UTC`,
    ContainerEntrypoint: (source) => commandOf(source)[0] ?? "",
    ContainerArgs: (source) => commandOf(source).slice(1),
    Command: (source) => commandOf(source).join(" "),
    ContainerEnv: ({ config }) => config.Env ?? [],
    ContainerLabels: ({ config }) => config.Labels ?? {},
    Config: ({ logConfig }) => logConfig.Config ?? {},
    Hostname: () => hostname(),
    DaemonName: () => "docker",
  } satisfies Record<string, Expression>),
);

const refusal = (reason: string) => invalid(`invalid value for log opt tag: ${reason}`);

export function parseTag(template: string): (source: LogSource) => string {
  if (template.length > MAX_TEMPLATE_LENGTH) throw refusal(`it is longer than ${MAX_TEMPLATE_LENGTH} characters`);
  return parseTemplate(template, { fields: FIELDS, longestValue: MAX_VALUE_LENGTH, refusal });
}
