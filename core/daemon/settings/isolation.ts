import * as z from "zod";
import { invalid } from "#core/lib/errors";
import { parseSize } from "#core/lib/units";
import { checkIsolationSettings, type IsolationSettings } from "#core/oci";
import { defineSettings, type Setting, type ValuesOf } from "./define.ts";

const Size = z
  .union([
    z.int(),
    z
      .string()
      .refine((text) => parseSize(text) !== undefined, "expected a size such as 64M")
      .transform((text) => parseSize(text) ?? 0),
  ])
  .pipe(z.int().positive());

/** Docker's own examples spell these keys both ways. */
const Ulimit = z.preprocess(
  (value) =>
    typeof value === "object" && value !== null
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key.toLowerCase(), item]))
      : value,
  z.object({ soft: z.int(), hard: z.int() }),
);

const Runtime = z
  .strictObject({
    path: z.string().optional(),
    runtimeArgs: z.array(z.string()).optional(),
    /** NVIDIA's installer writes this key, always empty. */
    args: z.array(z.string()).max(0, "use runtimeArgs").optional(),
    runtimeType: z.string().optional(),
    options: z.strictObject({}, "options for a shim are not supported").optional(),
  })
  .refine(({ path, runtimeType }) => !path !== !runtimeType, "a runtime needs either a path or a runtimeType")
  .refine(({ path, runtimeArgs }) => path || !runtimeArgs?.length, "runtimeArgs go with a path");

const RuntimeName = z
  .string()
  .regex(/^\w[\w.-]*$/, "a runtime's name is made of letters, digits, dots and dashes")
  .refine((name) => name !== "runc", "runtime name 'runc' is reserved");

const SETTINGS = {
  "exec-opts": {
    schema: z
      .array(
        z
          .string()
          .regex(
            /^\s*native\.cgroupdriver\s*=\s*(cgroupfs|systemd)\s*$/i,
            "expected native.cgroupdriver=cgroupfs|systemd",
          ),
      )
      .default([]),
    flag: "exec-opt",
    help: "native.cgroupdriver=cgroupfs or native.cgroupdriver=systemd",
  },
  "cgroup-parent": { schema: z.string().default(""), help: "The cgroup or systemd slice that holds containers" },
  "cpu-rt-period": {
    schema: z.int().min(0).default(0),
    help: "Real-time period of the parent cgroup, in microseconds",
  },
  "cpu-rt-runtime": {
    schema: z.int().min(0).default(0),
    help: "Real-time runtime of the parent cgroup, in microseconds",
  },
  "default-cgroupns-mode": {
    schema: z.enum(["host", "private"]).optional(),
    reloadable: true,
    help: "Containers' cgroup namespace: host or private",
  },
  "default-ipc-mode": {
    schema: z.enum(["private", "shareable"]).default("private"),
    reloadable: true,
    help: "Containers' IPC mode: private or shareable",
  },
  "default-shm-size": {
    schema: Size.default(64 * 1024 * 1024),
    reloadable: true,
    help: "Size of containers' /dev/shm",
  },
  "default-ulimits": {
    schema: z.record(z.string(), Ulimit).default({}),
    flag: "default-ulimit",
    fromFlag(text) {
      const [, name, soft, hard = soft] = /^(\w+)=(-?\d+)(?::(-?\d+))?$/.exec(text) ?? [];
      if (!name) throw invalid("expected name=soft[:hard]");
      return [name, { soft: Number(soft), hard: Number(hard) }];
    },
    reloadable: true,
    help: "A ulimit for containers that set none, as name=soft[:hard]",
  },
  runtimes: {
    schema: z.record(RuntimeName, Runtime).default({}),
    flag: "add-runtime",
    fromFlag(text) {
      const [, name, path] = /^\s*([^=\s]+)\s*=\s*(\S.*)$/.exec(text) ?? [];
      if (!name) throw invalid("expected name=path");
      return [name, { path }];
    },
    reloadable: true,
    help: "Another OCI runtime, as name=path",
  },
  "default-runtime": {
    schema: z.string().optional(),
    reloadable: true,
    help: "The runtime of containers that name none (default: a recent crun, else runc)",
  },
  init: { schema: z.boolean().default(false), help: "Run an init in containers that do not say otherwise" },
  "init-path": { schema: z.string().optional(), help: "The statically linked program behind --init" },
  "no-new-privileges": {
    schema: z.boolean().default(false),
    help: "Keep containers from gaining privileges through setuid programs",
  },
  "selinux-enabled": {
    schema: z.boolean().default(false),
    help: "Give new containers SELinux labels, on a host that runs SELinux",
  },
  "userns-remap": {
    schema: z
      .string()
      .regex(/^([^:]+(:[^:]+)?)?$/, "expected user, user:group or default")
      .default(""),
    help: "Run containers under the subordinate IDs of user[:group], or of dockremap for default",
  },
  "seccomp-profile": {
    schema: z.string().default("builtin"),
    help: "Containers' seccomp profile: a file, builtin or unconfined",
  },
} satisfies Record<string, Setting>;

export function isolationSettingsOf(values: ValuesOf<typeof SETTINGS>): IsolationSettings {
  const driverOption = values["exec-opts"].at(-1);
  return {
    cgroupDriver: driverOption === undefined ? undefined : /systemd/i.test(driverOption) ? "systemd" : "cgroupfs",
    cgroupParent: values["cgroup-parent"],
    cgroupnsMode: values["default-cgroupns-mode"],
    ipcMode: values["default-ipc-mode"],
    shmSize: values["default-shm-size"],
    ulimits: Object.entries(values["default-ulimits"]).map(([Name, { soft, hard }]) => ({
      Name,
      Soft: soft,
      Hard: hard,
    })),
    realtime: { period: values["cpu-rt-period"], runtime: values["cpu-rt-runtime"] },
    runtimes: values.runtimes,
    defaultRuntime: values["default-runtime"],
    init: values.init,
    initPath: values["init-path"],
    seccompProfile: values["seccomp-profile"] || "builtin",
    noNewPrivileges: values["no-new-privileges"],
    selinuxEnabled: values["selinux-enabled"],
  };
}

export const isolationSettings = defineSettings(SETTINGS, (values) =>
  checkIsolationSettings(isolationSettingsOf(values)),
);
