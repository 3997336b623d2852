import type { ContainerConfig, HealthConfig } from "#core/api/container-config";
import { invalid } from "#core/lib/errors";
import { parseSignal } from "#core/linux/signals";
import { cleanPath } from "#core/mounts";

const DEFAULT_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const MAX_HOSTNAME_BYTES = 64;
const ONE_MILLISECOND = 1e6;

const nameOf = (variable: string) => variable.split("=", 1)[0] ?? "";

/** Lays a container's settings over its image's, by dockerd's rules. */
export function mergeWithImage(given: ContainerConfig, image: Partial<ContainerConfig>): ContainerConfig {
  const givenNames = new Set(given.Env?.map(nameOf));
  const env = [...(given.Env ?? []), ...(image.Env ?? []).filter((variable) => !givenNames.has(nameOf(variable)))];
  // Naming an entrypoint, even an empty word, also drops the image's command.
  const inheritsCommand = !given.Entrypoint?.length && !given.Cmd?.length;
  const entrypoint = given.Entrypoint ?? image.Entrypoint ?? null;
  return {
    ...given,
    User: given.User || (image.User ?? ""),
    ExposedPorts: union(image.ExposedPorts, given.ExposedPorts),
    Env: env.length > 0 ? env : null,
    Cmd: inheritsCommand ? (image.Cmd ?? null) : given.Cmd,
    Entrypoint: entrypoint?.length === 1 && entrypoint[0] === "" ? [] : entrypoint,
    Healthcheck: mergeHealthCheck(given.Healthcheck, image.Healthcheck),
    Volumes: union(image.Volumes, given.Volumes) ?? null,
    WorkingDir: given.WorkingDir ? cleanPath(given.WorkingDir) : (image.WorkingDir ?? ""),
    Labels: { ...image.Labels, ...given.Labels },
    StopSignal: given.StopSignal || image.StopSignal || undefined,
    Shell: given.Shell ?? image.Shell ?? undefined,
  };
}

function union<Value>(...sets: (Record<string, Value> | null | undefined)[]): Record<string, Value> | undefined {
  const entries = sets.flatMap((set) => Object.entries(set ?? {}));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function mergeHealthCheck(given?: HealthConfig, image?: HealthConfig): HealthConfig | undefined {
  if (!given && !image) return undefined;
  // Zero and empty mean "inherit".
  const chosen = Object.entries(given ?? {}).filter(([, value]) => (Array.isArray(value) ? value.length > 0 : value));
  return { ...image, ...Object.fromEntries(chosen) };
}

/** Throws for a merged configuration that could never run. */
export function checkConfig(config: ContainerConfig): void {
  const command = [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])];
  if (command.length === 0) throw invalid("no command specified");
  checkProcess({ command, env: config.Env ?? [], workingDir: config.WorkingDir, user: config.User });
  if (config.StopSignal) parseSignal(config.StopSignal);
  for (const field of ["Hostname", "Domainname"] as const) {
    if (Buffer.byteLength(config[field]) > MAX_HOSTNAME_BYTES || /[\0\r\n]/.test(config[field])) {
      throw invalid(`invalid ${field.toLowerCase()}: it must be one line of at most ${MAX_HOSTNAME_BYTES} bytes`);
    }
  }
  if (config.Healthcheck) checkHealthCheck(config.Healthcheck);
}

export function checkProcess(process: { command: string[]; env: string[]; workingDir: string; user: string }): void {
  const { command, env, workingDir, user } = process;
  if (workingDir && !workingDir.startsWith("/")) {
    throw invalid(`the working directory '${workingDir}' is invalid, it needs to be an absolute path`);
  }
  const nameless = env.find((variable) => nameOf(variable) === "");
  if (nameless !== undefined) throw invalid(`invalid environment variable: ${nameless}`);
  // The runtime would cut the text at the NUL, and run something other than what was asked for.
  const texts = { command, environment: env, "working directory": [workingDir], user: [user] };
  for (const [what, values] of Object.entries(texts)) {
    if (values.some((value) => value.includes("\0"))) throw invalid(`the ${what} contains a NUL character`);
  }
}

function checkHealthCheck(check: HealthConfig): void {
  for (const field of ["Interval", "Timeout", "StartPeriod", "StartInterval"] as const) {
    const value = check[field];
    if (value && value < ONE_MILLISECOND) throw invalid(`${field} in Healthcheck cannot be less than 1ms`);
  }
  if ((check.Retries ?? 0) < 0) throw invalid("Retries in Healthcheck cannot be negative");
}

export function configWarnings({ Healthcheck }: ContainerConfig): string[] {
  const [kind = "NONE"] = Healthcheck?.Test ?? [];
  if (["", "NONE", "CMD", "CMD-SHELL"].includes(kind)) return [];
  return [`Unknown healthcheck type '${kind}', so no check is run: Test must begin with CMD, CMD-SHELL or NONE.`];
}

/** The command that checks a container's health, if it has one. */
export function healthCommandOf({ Healthcheck, Shell }: ContainerConfig): string[] | undefined {
  const [kind, ...words] = Healthcheck?.Test ?? [];
  if (kind === "CMD-SHELL") return [...(Shell?.length ? Shell : ["/bin/sh", "-c"]), ...words];
  return kind === "CMD" ? words : undefined;
}

/** A process's environment: the defaults, then each list in turn. A name without `=` removes the variable. */
export function environmentOf(hostname: string, terminal: boolean, ...lists: (readonly string[] | null)[]): string[] {
  const variables = new Map<string, string>();
  const defaults = [DEFAULT_PATH, `HOSTNAME=${hostname}`, ...(terminal ? ["TERM=xterm"] : [])];
  for (const variable of [defaults, ...lists].flatMap((list) => list ?? [])) {
    if (variable.includes("=")) variables.set(nameOf(variable), variable);
    else variables.delete(variable);
  }
  return [...variables.values()];
}
