import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { systemError } from "#core/lib/errors";
import { findProgram } from "#core/linux/processes";

/** Its own name, so that loading it never replaces the profile of a dockerd on the same host. */
const DEFAULT_PROFILE = "davit-default";
const PARSER_DEADLINE_MS = 120_000;

/** Globs for every name but those that begin with `prefix`, since AppArmor cannot make an exception to a denial. */
const allBut = (prefix: string) => Array.from(prefix, (letter, at) => `${prefix.slice(0, at)}[^${letter}/]`).join(",");

/** A second fence around the host's kernel settings, for when a capability or a mount has opened the first. */
export function defaultProfileText(daemonProfile: string): string {
  // Without a declared feature set, newer parsers treat `network` as not covering Unix sockets.
  const abi = existsSync("/etc/apparmor.d/abi/3.0") ? "abi <abi/3.0>," : "";
  // With no-new-privileges, a crun that has a profile stacks ours on it. The kernel chooses the order.
  const stacks = [...new Set(["crun", daemonProfile])]
    .filter((other) => other !== "unconfined")
    .flatMap((other) => [`${other}//&${DEFAULT_PROFILE}`, `${DEFAULT_PROFILE}//&${other}`]);
  const amongThemselves = [DEFAULT_PROFILE, ...stacks].map(
    (peer) => `  signal (send,receive) peer="${peer}",\n  ptrace (trace,tracedby,read,readby) peer="${peer}",`,
  );
  return `${abi}
profile ${DEFAULT_PROFILE} flags=(attach_disconnected,mediate_deleted) {
  capability,
  file,
  network,
  unix,
  umount,
  deny mount,

${amongThemselves.join("\n")}
${[...new Set(["unconfined", "runc", "crun", daemonProfile])].map((peer) => `  signal (receive) peer="${peer}",`).join("\n")}
  ptrace (tracedby,readby) peer=unconfined,

  deny /proc/* w,
  deny /proc/{acpi,asound,bus,driver,fs,irq,scsi,tty}/** w,
  deny /proc/{kcore,sysrq-trigger} rwklx,
  deny /proc/sys/{abi,crypto,debug,dev,fs,sunrpc,user,vm}/** w,
  deny /proc/sys/kernel/{${allBut("shm")}}** w,

  deny /sys/{${allBut("fs/")}}** wklx,
  deny /sys/fs/{${allBut("cgroup")}}** wklx,
  deny /sys/{firmware,kernel/security,devices/virtual/powercap}/** rwklx,
}
`;
}

/** Loads the default profile into the kernel, in place of the one that an earlier release may have left. */
async function loadDefaultProfile(parser: string): Promise<void> {
  // A daemon without a label is unconfined.
  const label = await readFile("/proc/self/attr/current", "utf8").catch(() => "");
  const text = defaultProfileText(/^[\w./-]+/.exec(label)?.[0] ?? "unconfined");
  await new Promise<void>((resolve, reject) => {
    // A parser that stops reading has failed, and says why in its exit.
    const flags = ["--replace", "--skip-cache"];
    execFile(parser, flags, { timeout: PARSER_DEADLINE_MS }, (error, _, stderr) =>
      error ? reject(systemError(`cannot load the AppArmor profile: ${stderr.trim() || error.message}`)) : resolve(),
    )
      .stdin?.on("error", () => {})
      .end(text);
  });
}

async function isDefaultProfileLoaded(): Promise<boolean> {
  const loaded = await readFile("/sys/kernel/security/apparmor/profiles", "utf8");
  return loaded.split("\n").some((line) => line.startsWith(`${DEFAULT_PROFILE} (`));
}

/** Chooses containers' AppArmor profiles, and keeps the default one loaded. */
export class AppArmor {
  readonly #enabled: boolean;
  readonly #parser: string | undefined;
  #loading: Promise<void> | undefined;
  #loadedOnce = false;

  constructor(enabled: boolean) {
    this.#enabled = enabled;
    this.#parser = enabled ? (findProgram("apparmor_parser") ?? findProgram("/sbin/apparmor_parser")) : undefined;
  }

  /** Whether containers are confined by default. */
  get usable(): boolean {
    return this.#parser !== undefined;
  }

  /** Empty for none. */
  profileFor(asked: string | undefined, privileged: boolean): string {
    if (!this.#enabled) return "";
    if (asked && asked !== "docker-default") return asked;
    if (privileged && !asked) return "unconfined";
    return this.usable ? DEFAULT_PROFILE : "";
  }

  /** Looks each time, because restarting the AppArmor service can unload profiles that it does not know. */
  async ensureLoaded(profile: string): Promise<void> {
    if (profile !== DEFAULT_PROFILE || !this.#parser) return;
    if (this.#loadedOnce && (await isDefaultProfileLoaded())) return;
    this.#loading ??= loadDefaultProfile(this.#parser).finally(() => {
      this.#loading = undefined;
    });
    await this.#loading;
    this.#loadedOnce = true;
  }
}
