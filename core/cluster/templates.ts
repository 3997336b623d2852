import type { ContainerSpec } from "#core/api/swarm-tasks";
import { invalid } from "#core/lib/errors";
import { type Dialect, parseTemplate, templateAllowance, type Value } from "#core/lib/templates";

/** What a task's templates can name. */
export interface TemplateContext {
  service: { id: string; name: string; labels: Record<string, string> };
  node: { id: string; hostname: string; architecture: string };
  task: { id: string; name: string; slot: string };
  /** For templated secrets and configs. Each throws for a name that the task does not have. */
  read?(source: "secret" | "config" | "env", name: string): string;
}

const FIELDS = new Map<string, (context: TemplateContext) => Value>(
  Object.entries({
    "Service.ID": ({ service }) => service.id,
    "Service.Name": ({ service }) => service.name,
    "Service.Labels": ({ service }) => service.labels,
    "Node.ID": ({ node }) => node.id,
    "Node.Hostname": ({ node }) => node.hostname,
    "Node.Platform.OS": () => "linux",
    "Node.Platform.Architecture": ({ node }) => node.architecture,
    "Task.ID": ({ task }) => task.id,
    "Task.Name": ({ task }) => task.name,
    "Task.Slot": ({ task }) => task.slot,
  } satisfies Record<string, (context: TemplateContext) => Value>),
);

const dialectFor = (what: string, functions?: Dialect<TemplateContext>["functions"]): Dialect<TemplateContext> => ({
  fields: FIELDS,
  functions,
  longestValue: 4 * 1024 * 1024,
  refusal: (reason) => invalid(`invalid template in ${what}: ${reason}`),
});

const READERS = new Map(
  (["secret", "config", "env"] as const).map((source) => [
    source,
    (context: TemplateContext, name?: Value) => context.read?.(source, `${name}`) ?? "",
  ]),
);

/** Throws `invalid` for a template that cannot be read. */
export const fileTemplate = (name: string, text: string) => parseTemplate(text, dialectFor(name, READERS));

/** Fills in the hostname, the environment, and the sources, targets and volume options of mounts. */
export function expandSpec(spec: ContainerSpec, context: TemplateContext): ContainerSpec {
  const allowance = templateAllowance(dialectFor("the service").refusal);
  const expand = (what: string, text: string) =>
    text.includes("{{") ? parseTemplate(text, dialectFor(what))(context, allowance) : text;
  const expandValues = (values: Record<string, string> | undefined) =>
    values &&
    Object.fromEntries(Object.entries(values).map(([key, value]) => [key, expand(`the volume's ${key}`, value)]));
  return {
    ...spec,
    Hostname: spec.Hostname && expand("the hostname", spec.Hostname),
    Env: spec.Env?.map((entry) =>
      entry.replace(/^([^=]*=)(.*)$/s, (_, name, value) => name + expand(name.slice(0, -1), value)),
    ),
    Mounts: spec.Mounts?.map(({ VolumeOptions: volume, ...mount }) => ({
      ...mount,
      Source: mount.Source && expand("a mount's source", mount.Source),
      Target: expand("a mount's target", mount.Target),
      VolumeOptions: volume && {
        ...volume,
        Labels: expandValues(volume.Labels),
        DriverConfig: volume.DriverConfig && {
          ...volume.DriverConfig,
          Options: expandValues(volume.DriverConfig.Options),
        },
      },
    })),
  };
}

export function checkTemplates(spec: ContainerSpec): void {
  expandSpec(spec, {
    service: { id: "", name: "", labels: {} },
    node: { id: "", hostname: "", architecture: "" },
    task: { id: "", name: "", slot: "" },
  });
}
