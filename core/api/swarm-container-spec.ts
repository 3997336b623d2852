import * as z from "zod";
import { StringMap, Strings } from "./common.ts";
import { HealthConfig } from "./container-config.ts";
import { MountRequest } from "./mounts.ts";
import { Ulimit } from "./resources.ts";
import { Count, choice, Nanoseconds } from "./swarm.ts";

const FileTarget = z
  .object({
    Name: z.string().describe("Its path. A relative one starts at /run/secrets for a secret, and at / for a config."),
    UID: z.string().describe("Its owner, as a number in a string. Empty for root."),
    GID: z.string().describe("Its group, as a number in a string. Empty for root's."),
    Mode: Count.describe(
      "Its permissions as a number, such as 292 for 0444. Left out, it is 0, and only root can read the file.",
    ),
  })
  .meta({ id: "SwarmFileTarget", description: "The file as which a task sees a secret or config." });

const Privileges = z.object({
  CredentialSpec: z
    .object({
      Config: z.string().optional().describe("A config that would hold the account."),
      File: z.string().optional().describe("A file on the node that would hold the account."),
      Registry: z.string().optional().describe("A value in the Windows registry that would hold the account."),
    })
    .optional()
    .describe("An Active Directory account for Windows containers. Refused unless empty."),
  SELinuxContext: z
    .object({
      Disable: z.boolean().describe("Runs the container without SELinux confinement."),
      User: z.string().describe("The label's user part."),
      Role: z.string().describe("The label's role part."),
      Type: z.string().describe("The label's type part."),
      Level: z.string().describe("The label's level, such as `s0:c1,c2`."),
    })
    .optional()
    .describe("Parts of the container's SELinux label, on nodes that have `selinux-enabled`."),
  Seccomp: z
    .object({
      Mode: choice("default", "unconfined", "custom").describe(
        "The daemon's filter (the default), none, or the one in `Profile`.",
      ),
      Profile: z.string().optional().describe("With `custom`, a profile in Docker's JSON format, as base64."),
    })
    .optional()
    .describe("The filter on system calls."),
  AppArmor: z
    .object({ Mode: choice("default", "disabled").describe("The daemon's profile (the default), or none.") })
    .optional()
    .describe("Confinement by AppArmor, on nodes that have it."),
  NoNewPrivileges: z
    .boolean()
    .describe("Keeps processes from gaining rights through setuid files or file capabilities."),
});

export const ContainerSpec = z
  .object({
    Image: z.string().describe("The image, which each node pulls. Add a digest to have all nodes run the same one."),
    Labels: StringMap.optional().describe("Labels for the containers, to which the swarm adds its own."),
    Command: Strings.optional().describe("Replaces the image's entrypoint."),
    Args: Strings.optional().describe("Replaces the image's command."),
    Hostname: z
      .string()
      .optional()
      .describe("The host name inside. It may be a template, such as `web-{{.Task.Slot}}`."),
    Env: Strings.optional().describe("Variables as `NAME=value`, laid over the image's. Values may be templates."),
    Dir: z.string().optional().describe("The absolute path that the process starts in. By default the image's."),
    User: z.string().optional().describe("Who the process runs as: `user` or `user:group`. By default the image's."),
    Groups: Strings.optional().describe("More groups for the process, by name or number."),
    Privileges: Privileges.optional().describe("Changes to how the container is confined."),
    Init: z
      .boolean()
      .optional()
      .describe("Runs an init that forwards signals and reaps orphans. By default the node's `init` setting."),
    StopSignal: z.string().optional().describe("The signal that asks it to stop. By default the image's, or SIGTERM."),
    TTY: z.boolean().optional().describe("Gives the process a terminal."),
    OpenStdin: z.boolean().optional().describe("Keeps the process's input open."),
    ReadOnly: z.boolean().optional().describe("Makes the root filesystem read-only."),
    Mounts: z
      .array(MountRequest)
      .optional()
      .describe("Mounts, made on the task's node. An empty `Type` means `bind`. Sources and options may be templates."),
    StopGracePeriod: Nanoseconds.optional().describe(
      "Nanoseconds between the stop signal and SIGKILL, rounded up to seconds; 10 s by default.",
    ),
    Healthcheck: HealthConfig.optional().describe(
      "With a check, a task counts as running and gets traffic only once it is healthy.",
    ),
    Hosts: Strings.optional().describe("Lines for /etc/hosts: an address, then names."),
    DNSConfig: z
      .object({
        Nameservers: Strings.optional().describe("Addresses of name servers, in place of the node's."),
        Search: Strings.optional().describe("Domains in which short names are looked up."),
        Options: Strings.optional().describe("Resolver options, such as `ndots:2`."),
      })
      .optional()
      .describe("Changes to the container's /etc/resolv.conf."),
    Secrets: z
      .array(
        z.object({
          File: FileTarget.optional().describe("Where the secret appears, and who owns it. It must be given."),
          SecretID: z.string().describe("The secret's full ID."),
          SecretName: z.string().describe("The name of that same secret."),
        }),
      )
      .optional()
      .describe("The secrets that it gets as read-only files."),
    Configs: z
      .array(
        z.object({
          File: FileTarget.optional().describe("Where the config appears, and who owns it. It must be given."),
          ConfigID: z.string().describe("The config's full ID."),
          ConfigName: z.string().describe("The name of that same config."),
        }),
      )
      .optional()
      .describe("The configs that it gets as read-only files."),
    Isolation: z.string().optional().describe("Empty or `default`. The other kinds are Windows's, and are refused."),
    Sysctls: StringMap.optional().describe("Kernel settings of its own namespaces, such as `net.core.somaxconn`."),
    CapabilityAdd: Strings.optional().describe("Capabilities beyond the default 14, such as `CAP_NET_ADMIN`."),
    CapabilityDrop: Strings.optional().describe("Capabilities to take away, such as `CAP_NET_RAW`, or `ALL`."),
    Ulimits: z.array(Ulimit).optional().describe("Limits on each of its processes, laid over the node's defaults."),
    OomScoreAdj: z
      .int()
      .optional()
      .describe("From -1000 to 1000; 0 by default. The higher, the sooner it is killed when memory runs out."),
  })
  .meta({ id: "ContainerSpec", description: "The container that each task of a service runs." });
export type ContainerSpec = z.infer<typeof ContainerSpec>;
