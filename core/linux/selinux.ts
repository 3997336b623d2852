import { existsSync, readFileSync } from "node:fs";
import { ignoreCodes } from "#core/lib/errors";

/** What the host's policy calls a container's processes and files, as `user:role:type:level`. */
export interface SelinuxPolicy {
  process: string;
  file: string;
}

/** Fedora's, Debian's and SUSE's policies agree on these. */
const USUAL: SelinuxPolicy = {
  process: "system_u:system_r:container_t:s0",
  file: "system_u:object_r:container_file_t:s0",
};

function read(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    return ignoreCodes("ENOENT", "EINVAL")(error) ?? "";
  }
}

/** Reads a policy's `lxc_contexts`. */
export function parseContexts(text: string): SelinuxPolicy {
  const entry = (name: keyof SelinuxPolicy) =>
    new RegExp(`^\\s*${name}\\s*=\\s*"?([^\\s"]+)`, "m").exec(text)?.[1] ?? USUAL[name];
  return { process: entry("process"), file: entry("file") };
}

/** Whether the kernel runs SELinux with a policy, enforced or not. Until one is loaded, every process is `kernel`. */
export const runsSelinux = (): boolean =>
  existsSync("/sys/fs/selinux/enforce") && !read("/proc/self/attr/current").startsWith("kernel\0");

function readPolicyFile(path: string): string {
  const name = /^\s*SELINUXTYPE\s*=\s*"?([\w.-]+)/m.exec(read("/etc/selinux/config"))?.[1] ?? "targeted";
  return read(`/etc/selinux/${name}/${path}`);
}

/** Undefined on a host without SELinux. */
export function readSelinuxPolicy(): SelinuxPolicy | undefined {
  if (!runsSelinux()) return undefined;
  // container-selinux ships the first, which is newer than the policy's own.
  return parseContexts(read("/usr/share/containers/selinux/contexts") || readPolicyFile("contexts/lxc_contexts"));
}

/** The labels that a policy's `file_contexts` gives Docker's data and state. One that knows no containers has none. */
export function readEngineLabels(text = readPolicyFile("contexts/files/file_contexts")) {
  return {
    data: /^\/var\/lib\/docker\(\/\.\*\)\?\s+(\w+:\S+)/m.exec(text)?.[1],
    state: /^(?:\/var)?\/run\/docker\(\/\.\*\)\?\s+(\w+:\S+)/m.exec(text)?.[1],
  };
}

/** Replaces parts of a label. The level comes last, and has colons of its own. */
export function withParts(
  label: string,
  parts: { user?: string; role?: string; type?: string; level?: string },
): string {
  const [user, role, type] = label.split(":");
  return [parts.user ?? user, parts.role ?? role, parts.type ?? type, parts.level ?? levelOf(label)].join(":");
}

export const levelOf = (label: string): string => label.split(":").slice(3).join(":");

/** The same label without categories, which every container may use. */
export const sharedLabel = (label: string): string => withParts(label, { level: "s0" });

/** The mount option that gives all of a file system one label. The quotes keep the commas of its categories inside. */
export const contextOption = (label: string): string => `context="${label}"`;
