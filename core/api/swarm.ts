import * as z from "zod";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";

export const NotAManager = "This node is not a manager, or the swarm has no leader";

/** One of some words. Go clients send an empty string for a choice that they leave open. */
export const choice = <const Word extends string>(...words: Word[]) => z.enum(["", ...words]).optional();

export const Count = z.int().min(0);
export const Nanoseconds = Int64.min(0);

export const ObjectVersion = z
  .object({ Index: Count.describe("Rises with each change. An update must name the current one.") })
  .meta({
    id: "ObjectVersion",
    description: "A counter that keeps two changes to one object from overwriting each other.",
  });

/** What every object of a swarm has. */
export const objectFields = {
  ID: z.string().describe("Names the object throughout the swarm. A unique prefix is enough."),
  Version: ObjectVersion.describe("What an update must pass as `version`."),
  CreatedAt: DateTime.describe("When the swarm first stored it."),
  UpdatedAt: DateTime.describe("When its record last changed."),
};

export const idParams = (noun: string) =>
  z.object({ id: z.string().describe(`The ${noun}'s ID, a unique prefix of it, or its name.`) });

export const queryVersion = Count.describe(
  "The `Version.Index` that inspecting the object gave. The change is refused if that is no longer current.",
);

export const Driver = z
  .object({
    Name: z.string().optional().describe("Which driver to use."),
    Options: StringMap.optional().describe("Settings that the driver defines."),
  })
  .meta({ id: "Driver", description: "A driver, chosen by name, with its options." });

export const TlsInfo = z
  .object({
    TrustRoot: z.string().describe("The certificate of the swarm's CA, in PEM."),
    CertIssuerSubject: z.string().describe("The CA's subject in DER, as base64."),
    CertIssuerPublicKey: z.string().describe("The CA's public key in DER, as base64."),
  })
  .meta({ id: "TLSInfo", description: "The authority that signs the certificates of a swarm's nodes." });
export type TlsInfo = z.infer<typeof TlsInfo>;

export const SwarmSpec = z
  .object({
    Name: z.string().optional().describe("Always `default`."),
    Labels: StringMap.describe("Your own keys and values for the swarm."),
    Orchestration: z
      .object({
        TaskHistoryRetentionLimit: Int64.optional().describe(
          "Tasks to keep for each replica; 5 by default. A negative value keeps all.",
        ),
      })
      .describe("How services' tasks are looked after."),
    Raft: z
      .object({
        SnapshotInterval: Count.optional().describe("Writes between snapshots; 10,000 by default."),
        KeepOldSnapshots: Count.optional().describe("Snapshots to keep besides the newest; 0 by default."),
        LogEntriesForSlowFollowers: Count.optional().describe(
          "Log entries to keep after a snapshot; 500 by default. etcd always keeps 5,000, and more is refused.",
        ),
        ElectionTick: Count.optional().describe(
          "Tenths of a second of silence before an election: from five heartbeats to 500, and 10 by default.",
        ),
        HeartbeatTick: Count.optional().describe("Tenths of a second between the leader's heartbeats; 1 by default."),
      })
      .describe("Settings for etcd. A manager applies a change when its daemon next starts."),
    Dispatcher: z
      .object({
        HeartbeatPeriod: Nanoseconds.optional().describe(
          "Nanoseconds between a node's reports: from 100 ms to 1 h, and 5 s by default.",
        ),
      })
      .describe("How the leader keeps track of nodes."),
    CAConfig: z
      .object({
        NodeCertExpiry: Nanoseconds.optional().describe(
          "Nanoseconds for which a node's certificate is valid: at least 1 h, and 90 days by default.",
        ),
        ExternalCAs: z
          .array(z.object({ URL: z.string().optional().describe("Where such a service would be asked.") }))
          .optional()
          .describe("Outside services to sign certificates. Refused unless empty."),
        SigningCACert: z
          .string()
          .optional()
          .describe("A CA certificate of your own. Refused: the swarm makes its own."),
        SigningCAKey: z.string().optional().describe("The key of `SigningCACert`, and refused as it is."),
        ForceRotate: Int64.optional().describe(
          "A counter that asks for a new CA. A change is refused: the CA cannot be rotated.",
        ),
      })
      .describe("Settings of the authority that signs nodes' certificates."),
    TaskDefaults: z
      .object({ LogDriver: Driver.optional().describe("The log driver for new tasks of services that name none.") })
      .describe("What tasks get when their service does not say."),
    EncryptionConfig: z
      .object({
        AutoLockManagers: z.boolean().describe("A manager that restarts needs the unlock key to read its own keys."),
      })
      .describe("How managers protect their keys on disk."),
  })
  .meta({
    id: "SwarmSpec",
    description: "The settings of a swarm as a whole.",
    example: { Name: "default", Orchestration: { TaskHistoryRetentionLimit: 5 } },
  });
export type SwarmSpec = z.infer<typeof SwarmSpec>;

export const ClusterInfo = z
  .object({
    ...objectFields,
    Spec: SwarmSpec.describe("The settings that `SwarmUpdate` changes."),
    TLSInfo: TlsInfo.describe("The authority that signs nodes' certificates."),
    RootRotationInProgress: z.boolean().describe("Always false: the CA cannot be rotated."),
    DefaultAddrPool: Strings.describe("The IPv4 ranges that overlay networks get their subnets from."),
    SubnetSize: z.int().describe("The prefix length of the subnets that are taken from `DefaultAddrPool`."),
    DataPathPort: z.int().describe("The UDP port on which nodes exchange overlay traffic, as VXLAN."),
  })
  .meta({ id: "ClusterInfo", description: "A swarm's settings and identity, without its join tokens." });
export type ClusterInfo = z.infer<typeof ClusterInfo>;

export const Swarm = z
  .object({
    ...ClusterInfo.shape,
    JoinTokens: z
      .object({
        Worker: z.string().describe("Lets a node join as a worker."),
        Manager: z.string().describe("Lets a node join as a manager, which can read every secret."),
      })
      .describe("The secrets that `SwarmJoin` takes. The token decides the new node's role."),
  })
  .meta({ id: "Swarm", description: "A swarm's settings and identity, with the tokens that let nodes join." });
export type Swarm = z.infer<typeof Swarm>;

export const Availability = choice("active", "pause", "drain").describe(
  "`active` takes new tasks, `pause` only keeps its own, and `drain` has them moved. A new node is `active` by default.",
);

const initAndJoinFields = {
  ListenAddr: z.string().describe("Where a manager listens: an address or interface, and a port (2377)."),
  AdvertiseAddr: z.string().describe("Where other nodes reach this one, in the same form. Found out when empty."),
  DataPathAddr: z.string().describe("The address or interface for overlay traffic; the advertised one when empty."),
  Availability,
};

export const SwarmInitRequest = z
  .object({
    ...initAndJoinFields,
    DataPathPort: Count.describe("The UDP port for overlay traffic, from 1024 to 49151; 0 for 4789."),
    DefaultAddrPool: Strings.describe(
      "IPv4 ranges that overlay networks get their subnets from; by default `10.0.0.0/8`.",
    ),
    SubnetSize: Count.describe("The prefix length of those subnets, at most 29; 0 for 24."),
    ForceNewCluster: z.boolean().describe("Makes this manager the only one, keeping the swarm's state."),
    AutoLockManagers: z
      .boolean()
      .describe("Makes a manager that restarts wait for the unlock key. Fetch it with `SwarmUnlockkey`."),
    Spec: SwarmSpec.describe("Settings that differ from the defaults."),
  })
  .meta({
    id: "SwarmInitRequest",
    description: "How the first manager is reached, and the settings of the new swarm.",
    example: { ListenAddr: "0.0.0.0:2377", AdvertiseAddr: "192.0.2.1" },
  });
export type SwarmInitRequest = z.infer<typeof SwarmInitRequest>;

export const SwarmJoinRequest = z
  .object({
    ...initAndJoinFields,
    RemoteAddrs: Strings.describe("Managers to try in turn, as `host` or `host:port` (2377 by default)."),
    JoinToken: z
      .string()
      .describe("One of the `JoinTokens` that inspecting the swarm on a manager gives. It decides the role."),
  })
  .meta({
    id: "SwarmJoinRequest",
    description: "The swarm to join, and how this node is reached. Put a real token in place of the example's.",
    requiredInRequests: ["RemoteAddrs", "JoinToken"],
    example: { RemoteAddrs: ["192.0.2.1:2377"], JoinToken: "SWMTKN-1-…" },
  });
export type SwarmJoinRequest = z.infer<typeof SwarmJoinRequest>;

export const UnlockKey = z
  .object({ UnlockKey: z.string().describe("Begins with `SWMKEY-1-`. Empty when managers do not lock.") })
  .meta({
    id: "UnlockKey",
    description: "The key that opens a locked manager. Put the one from `SwarmUnlockkey` in place of the example's.",
    example: { UnlockKey: "SWMKEY-1-…" },
  });
