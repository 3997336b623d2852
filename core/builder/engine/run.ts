import { posix } from "node:path";
import { type RunInstruction, withShell } from "#core/builder/dockerfile";
import { EngineError, forbidden } from "#core/lib/errors";
import { missingEmulatorAdvice } from "#core/linux/binfmt";
import { writeInto } from "../sources/archives.ts";
import { proxyVariables } from "./args.ts";
import { mountVolumes, volumesOf } from "./classic-rules.ts";
import { hostnameOf, nameFilesOf, type ProcessRunner } from "./processes.ts";
import { bind, planMounts, removingStubs } from "./run-mounts.ts";
import type { StepScope } from "./scope.ts";
import type { FileStep } from "./steps.ts";

const SCRIPT_FOLDER = "/dev/pipes";
/** The endpoints share results, but not those of a step that names a file which only the classic one supplies. */
const CONTAINER_FILE = /\.dockerenv|etc\/(hostname|mtab)/;

const linesOf = (variables: Map<string, string>) => Array.from(variables, (pair) => pair.join("="));

/** A RUN step whose process did not exit with zero. */
export class CommandFailed extends EngineError {
  readonly command: string;
  readonly exitCode: number;
  /** Ends the message. Empty if there is none. */
  readonly advice: string;

  constructor(args: readonly string[], exitCode: number, advice?: string) {
    const ending = advice ? `; ${advice}` : "";
    super(
      "system",
      `process ${JSON.stringify(args.join(" "))} did not complete successfully: exit code: ${exitCode}${ending}`,
    );
    this.advice = ending;
    this.command = args.join(" ");
    this.exitCode = exitCode;
  }
}

export async function planRun(
  instruction: RunInstruction,
  scope: StepScope,
  processes: ProcessRunner,
): Promise<FileStep> {
  const { job, request, state, progress } = scope;
  const { script } = instruction;
  const { User: user = "", WorkingDir: cwd = "" } = state.config;
  if (instruction.network === "host" && !request.allowsHostNetwork) {
    throw forbidden("network.host is not allowed: pass --allow network.host or --network host");
  }
  const network = instruction.network ?? request.hostConfig.NetworkMode ?? "";
  const args = withShell(state.config, script ? posix.join(SCRIPT_FOLDER, script.name) : instruction.command);
  const variables = new Map(state.variables);
  const mounts = await planMounts(instruction.mounts, scope);
  const volumes = volumesOf(scope);

  const used = [...state.args].filter((name) => variables.has(name)).map((name) => `${name}=${variables.get(name)}`);
  const sorted = linesOf(variables).sort();
  return {
    description: ["RUN", ...(used.length > 0 ? [`|${used.length}`, ...used] : []), ...args].join(" "),
    inputs: [
      "run",
      args,
      script?.content,
      sorted,
      user,
      cwd,
      network,
      hostnameOf(request),
      mounts.map(({ inputs }) => inputs),
      ...volumes,
      ...(CONTAINER_FILE.test(`${args} ${script?.content}`) ? [request.isClassic] : []),
    ],
    forProcess: true,
    asContainer: request.isClassic,
    mountLabel: processes.labels?.mount,
    async fill(rootfs) {
      await using step = new AsyncDisposableStack();
      const runFolder = await processes.runFolder(step);
      const env = new Map([...proxyVariables(request.args), ...variables]);
      const secretEnv = new Map<string, string>();
      const attached = [];
      for (const mount of mounts) attached.push(...(await mount.attach({ step, runFolder, env, secretEnv })));
      if (script) {
        const folder = await job.folder();
        await writeInto(folder.tree, script.name, Buffer.from(script.content), 0o755);
        attached.push(bind(folder.path, SCRIPT_FOLDER, true));
      }

      const process = { args, env: linesOf(new Map([...env, ...secretEnv])), cwd, user, terminal: false };
      const hasSecrets = secretEnv.size > 0;
      const destinations = [
        ...attached.map(({ destination }) => destination),
        ...nameFilesOf(request).map(([, path]) => path),
      ];
      attached.push(
        ...(await mountVolumes(
          volumes.filter((path) => !destinations.includes(path)),
          scope,
          step,
        )),
      );
      const launch = { process, hasSecrets, rootfs: rootfs.path, mounts: attached, network, runFolder, progress };
      const exitCode = await removingStubs(rootfs.path, destinations, () => processes.run(launch));
      if (exitCode !== 0)
        throw new CommandFailed(args, exitCode, await missingEmulatorAdvice(state.platform.architecture));
    },
  };
}
