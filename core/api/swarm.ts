import * as z from "zod";
import { DateTime, Int64, StringMap, Strings } from "./common.ts";

export const NotAManager = "This node is not a manager, or the swarm has no leader";

/** One of some words. Go clients send an empty string for a choice that they leave open. */
export const choice = <const Word extends string>(...words: Word[]) => z.enum(["", ...words]).optional();

export const Count = z.int().min(0);
export const Nanoseconds = Int64.min(0);

export const ObjectVersion = z
  .object({ Index: Count.describe("Rises with each change. An update must name the current one.") })
  .meta({ id: "ObjectVersion" });

/** What every object of a swarm has. */
export const objectFields = { ID: z.string(), Version: ObjectVersion, CreatedAt: DateTime, UpdatedAt: DateTime };

export const idParams = (noun: string) =>
  z.object({ id: z.string().describe(`The ${noun}'s ID, a unique prefix of it, or its name.`) });

export const queryVersion = Count.describe("The `Version.Index` that the change is based on.");

export const Driver = z.object({ Name: z.string().optional(), Options: StringMap.optional() }).meta({ id: "Driver" });

export const TlsInfo = z
  .object({
    TrustRoot: z.string().describe("The certificate of the swarm's CA, in PEM."),
    CertIssuerSubject: z.string().describe("In DER, as base64."),
    CertIssuerPublicKey: z.string().describe("In DER, as base64."),
  })
  .meta({ id: "TLSInfo" });
export type TlsInfo = z.infer<typeof TlsInfo>;

export const SwarmSpec = z
  .object({
    Name: z.string().optional().describe("Always `default`."),
    Labels: StringMap,
    Orchestration: z.object({
      TaskHistoryRetentionLimit: Int64.optional().describe("Tasks to keep for each replica; negative keeps all."),
    }),
    Raft: z
      .object({
        SnapshotInterval: Count.optional().describe("Writes between snapshots."),
        KeepOldSnapshots: Count.optional(),
        LogEntriesForSlowFollowers: Count.optional().describe("At most 5,000, which is what etcd always keeps."),
        ElectionTick: Count.optional().describe("Tenths of a second of silence before a member calls an election."),
        HeartbeatTick: Count.optional().describe("Tenths of a second between heartbeats."),
      })
      .describe("For etcd. A manager applies a change when its member next starts."),
    Dispatcher: z.object({ HeartbeatPeriod: Nanoseconds.optional().describe("Between a node's signs of life.") }),
    CAConfig: z.object({
      NodeCertExpiry: Nanoseconds.optional(),
      ExternalCAs: z
        .array(z.object({ URL: z.string().optional() }))
        .optional()
        .describe("Refused."),
      SigningCACert: z.string().optional().describe("Refused."),
      SigningCAKey: z.string().optional().describe("Refused."),
      ForceRotate: Int64.optional().describe("A change is refused: the CA cannot be rotated."),
    }),
    TaskDefaults: z.object({ LogDriver: Driver.optional().describe("For new tasks of services that name none.") }),
    EncryptionConfig: z.object({
      AutoLockManagers: z.boolean().describe("A manager that restarts needs the unlock key to read its own keys."),
    }),
  })
  .meta({ id: "SwarmSpec", example: { Name: "default", Orchestration: { TaskHistoryRetentionLimit: 5 } } });
export type SwarmSpec = z.infer<typeof SwarmSpec>;

export const ClusterInfo = z
  .object({
    ...objectFields,
    Spec: SwarmSpec,
    TLSInfo: TlsInfo,
    RootRotationInProgress: z.boolean(),
    DefaultAddrPool: Strings.describe("What overlay networks get their subnets from."),
    SubnetSize: z.int(),
    DataPathPort: z.int().describe("The UDP port of VXLAN."),
  })
  .meta({ id: "ClusterInfo" });
export type ClusterInfo = z.infer<typeof ClusterInfo>;

export const Swarm = z
  .object({ ...ClusterInfo.shape, JoinTokens: z.object({ Worker: z.string(), Manager: z.string() }) })
  .meta({ id: "Swarm" });
export type Swarm = z.infer<typeof Swarm>;

export const Availability = choice("active", "pause", "drain");

const arrivalFields = {
  ListenAddr: z.string().describe("Where a manager listens: an address or interface, and a port (2377)."),
  AdvertiseAddr: z.string().describe("Where other nodes reach this one, in the same form. Found out when empty."),
  DataPathAddr: z.string().describe("The address or interface for overlay traffic; the advertised one when empty."),
  Availability,
};

export const SwarmInitRequest = z
  .object({
    ...arrivalFields,
    DataPathPort: Count.describe("From 1024 to 49151; 0 for 4789."),
    DefaultAddrPool: Strings,
    SubnetSize: Count,
    ForceNewCluster: z.boolean().describe("Makes this manager the only one, keeping the swarm's state."),
    AutoLockManagers: z.boolean(),
    Spec: SwarmSpec,
  })
  .meta({ id: "SwarmInitRequest", example: { ListenAddr: "0.0.0.0:2377", AdvertiseAddr: "192.0.2.1" } });
export type SwarmInitRequest = z.infer<typeof SwarmInitRequest>;

export const SwarmJoinRequest = z
  .object({ ...arrivalFields, RemoteAddrs: Strings.describe("Managers of the swarm."), JoinToken: z.string() })
  .meta({
    id: "SwarmJoinRequest",
    requiredInRequests: ["RemoteAddrs", "JoinToken"],
    example: { RemoteAddrs: ["192.0.2.1:2377"], JoinToken: "SWMTKN-1-…" },
  });
export type SwarmJoinRequest = z.infer<typeof SwarmJoinRequest>;

export const UnlockKey = z
  .object({ UnlockKey: z.string().describe("Empty when managers do not lock.") })
  .meta({ id: "UnlockKey", example: { UnlockKey: "SWMKEY-1-…" } });
