import { join } from "node:path";
import type { Logger } from "pino";
import type { HostConfig } from "#core/api/host-config";
import type { Resources } from "#core/api/resources";
import type { LinuxResources, SpecProcess, Stdio } from "#core/containerd";
import { conflict, hasCode } from "#core/lib/errors";
import type { Remap } from "#core/linux/userns";
import { readAccountFiles } from "./account-files.ts";
import { AppArmor } from "./apparmor.ts";
import { capabilitiesFor } from "./capabilities.ts";
import { CgroupCleanup } from "./cgroups/cleanup.ts";
import { Cgroup, cgroupPathsOf } from "./cgroups/layout.ts";
import { CgroupMigrationWarmup } from "./cgroups/migration-warmup.ts";
import { OomLog } from "./cgroups/oom-log.ts";
import { containerPartOf, type Placement, placementOf } from "./cgroups/placement.ts";
import { grantRealtimeBudget } from "./cgroups/realtime.ts";
import { supportWarnings } from "./cgroups/support.ts";
import type { ExecRequest, Isolation, IsolationInfo, Launch, LaunchRequest, ValidatedHostConfig } from "./contract.ts";
import { setShimOomScore, UNLIMITED_SCOPE, withoutDevNull } from "./crun.ts";
import type { HostFeatures } from "./host.ts";
import { copyOfInit, findInit, requireInit } from "./init.ts";
import { parseCounters } from "./kernel-files.ts";
import { checkRemappable } from "./namespaces.ts";
import type { IsolationOptions } from "./options.ts";
import { type Confinement, ociProcess } from "./process.ts";
import { RemappedMounts } from "./remapped-mounts.ts";
import { changeableResources } from "./resources.ts";
import { Runtimes } from "./runtimes.ts";
import { builtinFilter } from "./seccomp/builtin.ts";
import { chooseSeccomp, type FilterMaker } from "./seccomp/policy.ts";
import { PrecompiledFilters } from "./seccomp/precompiled.ts";
import { parseSecurityOptions } from "./security-options.ts";
import { type Labels, SelinuxLabels } from "./selinux/labels.ts";
import { relabelSources } from "./selinux/relabel.ts";
import { SharedMemory } from "./shared-memory.ts";
import { ociSpec } from "./spec.ts";
import { defaultMaskedPaths } from "./system-mounts.ts";
import { applyUpdate, updateWarnings } from "./update.ts";
import { validateHostConfig } from "./validate.ts";
import { validateLimits } from "./validate-limits.ts";

export class OciIsolation implements Isolation {
  readonly selinux: SelinuxLabels;
  readonly #options: () => IsolationOptions;
  readonly #host: HostFeatures;
  readonly #defaultSeccomp: FilterMaker;
  readonly #precompiled: PrecompiledFilters;
  readonly #runtimes: Runtimes;
  readonly #sharedMemory: SharedMemory;
  readonly #remappedMounts: RemappedMounts;
  readonly #migrationWarmup: CgroupMigrationWarmup;
  readonly #cgroupCleanup: CgroupCleanup;
  readonly #oomLog: OomLog | undefined;
  readonly #appArmor: AppArmor;
  readonly #maskedPaths = defaultMaskedPaths();

  constructor(options: () => IsolationOptions, host: HostFeatures, defaultSeccomp: FilterMaker, log: Logger) {
    this.#precompiled = new PrecompiledFilters(log);
    this.#options = options;
    this.#host = host;
    this.#defaultSeccomp = defaultSeccomp;
    this.#runtimes = new Runtimes(options, host);
    this.#sharedMemory = new SharedMemory(join(options().runFolder, "shm"));
    this.#remappedMounts = new RemappedMounts(options().runFolder);
    this.#migrationWarmup = new CgroupMigrationWarmup(host.cgroups);
    this.#cgroupCleanup = new CgroupCleanup(join(options().runFolder, "cgroups"), host.cgroups);
    this.#oomLog = host.cgroupDriver === "systemd" ? OomLog.open() : undefined;
    this.#appArmor = new AppArmor(host.appArmor);
    this.selinux = new SelinuxLabels(options().selinuxEnabled ? host.selinux : undefined);
  }

  async validate(hostConfig: HostConfig): Promise<ValidatedHostConfig> {
    const options = this.#options();
    const runtime = this.#runtimes.nameFor(hostConfig);
    this.#runtimes.definitionOf(runtime);
    this.#remapFor(hostConfig);
    const runtimeIsCrun = this.#runtimes.isCrun(runtime);
    return validateHostConfig(
      hostConfig,
      { ...options, runtime, runtimeIsCrun, maskedPaths: this.#maskedPaths },
      this.#host,
    );
  }

  async validateUpdate(current: HostConfig, update: Resources): Promise<ValidatedHostConfig> {
    const hostConfig = applyUpdate(current, update);
    return { hostConfig, warnings: [...validateLimits(hostConfig, this.#host), ...updateWarnings(current, update)] };
  }

  async prepareLaunch(request: LaunchRequest): Promise<Launch> {
    this.#migrationWarmup.readyFor("start");
    const { id, hostConfig } = request;
    // A kill in an earlier run says nothing of this one.
    this.#oomLog?.take(id);
    const options = this.#options();
    // Another container's network can turn out to be the host's.
    const remap = this.#remapFor(request.networkNamespace ? hostConfig : { ...hostConfig, NetworkMode: "host" });
    const runtime = await this.#runtimes.resolve(hostConfig.Runtime, remap?.root);
    const security = parseSecurityOptions(hostConfig.SecurityOpt);
    const placement = this.#placementOf(id, hostConfig);
    const makeFilter = await chooseSeccomp(security.seccomp, {
      privileged: hostConfig.Privileged,
      supported: this.#host.seccomp,
      fallback: this.#defaultSeccomp,
    });
    // systemd removes a scope that has no process.
    if (this.#host.cgroupDriver === "cgroupfs") await this.#cgroupCleanup.track(id, placement.path);
    await grantRealtimeBudget(new Cgroup(this.#host.cgroups, placement.path), options.realtime);
    const confinement = await this.#confinementOf(hostConfig, request.labels);
    if (confinement.labels) await relabelSources(request.mounts, confinement.labels.mount);
    // In a shared PID namespace an init would not be the first process, and would have no orphans to reap.
    const wantsInit = (hostConfig.Init ?? options.init) && hostConfig.PidMode === "";
    const staged = remap && (await this.#remappedMounts.stage(request, remap));
    const spec = await ociSpec(
      { ...request, ...staged },
      {
        remap,
        runtimeIsCrun: this.#runtimes.isCrun(hostConfig.Runtime),
        confinement,
        cgroupsPath: placement.specPath,
        writableCgroups: security.writableCgroups ?? hostConfig.Privileged,
        seccomp: makeFilter(confinement.capabilities),
        annotations: await this.#crunAnnotations(hostConfig, makeFilter, confinement),
        init: wantsInit ? await this.#initFor(confinement.labels) : undefined,
        sharedMemory: this.#sharedMemory,
      },
    );
    return { spec, runtime };
  }

  async release(id: string): Promise<void> {
    await Promise.all(this.#hostResources.map((resources) => resources.release(id)));
  }

  async sweep(running: ReadonlySet<string>): Promise<void> {
    const holders = await Promise.all(this.#hostResources.map((resources) => resources.holders()));
    for (const id of new Set(holders.flat())) if (!running.has(id)) await this.release(id);
  }

  async execProcess({ hostConfig, containerPid, process, privileged, labels }: ExecRequest): Promise<SpecProcess> {
    this.#migrationWarmup.readyFor("exec");
    const accounts = await readAccountFiles(`/proc/${containerPid}/root`).catch((error: unknown) => {
      throw hasCode(error, "ENOENT", "ESRCH") ? conflict("the container is not running") : error;
    });
    const confinement = await this.#confinementOf(hostConfig, labels);
    if (this.#runtimes.isCrun(hostConfig.Runtime)) setShimOomScore(containerPid, confinement.oomScoreAdj);
    if (privileged) confinement.capabilities = this.#host.capabilities;
    return ociProcess(process, hostConfig, accounts, confinement);
  }

  execStdio({ Runtime }: HostConfig, { user }: SpecProcess, stdio: Stdio): Stdio {
    return (user.uid || user.gid) && this.#runtimes.chownsDevNull(Runtime) ? withoutDevNull(stdio) : stdio;
  }

  updatedResources(hostConfig: HostConfig): LinuxResources {
    return changeableResources(hostConfig, this.#host.cgroups.version);
  }

  wasOomKilled(id: string, hostConfig: HostConfig): boolean {
    const { cgroups } = this.#host;
    const cgroup = new Cgroup(cgroups, this.#placementOf(id, hostConfig).path);
    const { oom_kill } = parseCounters(cgroup.read(cgroups.version === 2 ? "memory.events" : "memory.oom_control"));
    return Boolean(oom_kill || this.#oomLog?.take(id));
  }

  containsProcess(id: string, pid: number): boolean {
    return this.cgroupOf(id, pid) !== undefined;
  }

  cgroupOf(id: string, pid: number): Cgroup | undefined {
    const paths = cgroupPathsOf(pid).values();
    const path = paths.map((each) => containerPartOf(each, id)).find(Boolean);
    return path ? new Cgroup(this.#host.cgroups, path) : undefined;
  }

  ulimitsOf({ Ulimits }: HostConfig): HostConfig["Ulimits"] {
    const inherited = this.#options().ulimits.filter(({ Name }) => !Ulimits?.some((own) => own.Name === Name));
    return inherited.length > 0 ? [...(Ulimits ?? []), ...inherited] : Ulimits;
  }

  appArmorProfileOf({ SecurityOpt, Privileged }: HostConfig): string {
    return this.#appArmor.profileFor(parseSecurityOptions(SecurityOpt).appArmor, Privileged);
  }

  info(): IsolationInfo {
    const { cgroups, cgroupDriver, limits, seccomp, cgroupNamespaces } = this.#host;
    const { seccompProfile, noNewPrivileges, cgroupnsMode, initPath, remap, selinuxEnabled } = this.#options();
    const privateCgroups = cgroupNamespaces && (cgroupnsMode ? cgroupnsMode === "private" : cgroups.version === 2);
    const features = [
      this.#appArmor.usable && "apparmor",
      seccomp && `seccomp,profile=${seccompProfile}`,
      this.selinux.enabled && "selinux",
      remap && "userns",
      privateCgroups && "cgroupns",
      noNewPrivileges && "no-new-privileges",
    ];
    return {
      cgroupVersion: cgroups.version,
      cgroupDriver,
      limits,
      runtimes: this.#runtimes.all(),
      defaultRuntime: this.#runtimes.defaultName,
      initPath: findInit(initPath),
      securityOptions: features.filter(Boolean).map((feature) => `name=${feature}`),
      warnings: [
        ...supportWarnings(limits, cgroups.version),
        ...this.#runtimes.warnings,
        ...(seccompProfile === "builtin" ? [] : ["WARNING: daemon is not using the default seccomp profile"]),
        ...(selinuxEnabled && !this.selinux.enabled
          ? ["WARNING: selinux-enabled is set, but this host does not run SELinux"]
          : []),
        ...(seccomp ? [] : ["WARNING: No seccomp support"]),
        ...(this.#host.appArmor && !this.#appArmor.usable ? ["WARNING: No AppArmor: apparmor_parser is missing"] : []),
      ],
    };
  }

  async #initFor(labels: Labels | undefined): Promise<string> {
    const { initPath, scriptFolder } = this.#options();
    if (!this.#host.selinux) return requireInit(initPath);
    const copy = await copyOfInit(requireInit(initPath), scriptFolder);
    if (labels) await relabelSources([{ source: copy, relabel: "shared" }], labels.mount);
    return copy;
  }

  async #crunAnnotations({ Runtime, PidsLimit }: HostConfig, makeFilter: FilterMaker, { capabilities }: Confinement) {
    if (!this.#runtimes.isCrun(Runtime)) return {};
    return {
      ...(makeFilter === builtinFilter && (await this.#precompiled.annotationsFor(capabilities))),
      ...(this.#host.cgroupDriver === "systemd" && PidsLimit !== null && UNLIMITED_SCOPE),
    };
  }

  /** Those that keep something on the host for each launch. */
  get #hostResources() {
    return [this.#sharedMemory, this.#remappedMounts, this.#cgroupCleanup];
  }

  /** Throws if the container's other settings do not go with it. */
  #remapFor(hostConfig: HostConfig): Remap | undefined {
    const remap = hostConfig.UsernsMode === "host" ? undefined : this.#options().remap;
    if (remap) checkRemappable(hostConfig);
    return remap;
  }

  #placementOf(id: string, { CgroupParent }: HostConfig): Placement {
    return placementOf(id, CgroupParent || this.#options().cgroupParent, this.#host.cgroupDriver);
  }

  async #confinementOf(hostConfig: HostConfig, labels: Labels | undefined): Promise<Confinement> {
    const options = this.#options();
    const appArmorProfile = this.appArmorProfileOf(hostConfig);
    await this.#appArmor.ensureLoaded(appArmorProfile);
    return {
      capabilities: capabilitiesFor(hostConfig, this.#host.capabilities),
      appArmorProfile,
      labels: this.#host.selinux && labels,
      noNewPrivileges: parseSecurityOptions(hostConfig.SecurityOpt).noNewPrivileges ?? options.noNewPrivileges,
      // crun 1.8 takes 0 for unset, and would pass on the score that shields containerd from the OOM killer.
      oomScoreAdj: hostConfig.OomScoreAdj || (this.#runtimes.isCrun(hostConfig.Runtime) ? 1 : 0),
      defaultUlimits: options.ulimits,
    };
  }
}
