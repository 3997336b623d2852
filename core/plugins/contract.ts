import type { Logger } from "pino";
import type { Tasks } from "#core/containerd";
import type { EventPublisher } from "#core/events";
import type { Isolation } from "#core/oci";
import type { Registries } from "#core/registry";
import type { Store } from "#core/store";

/** What a plugin can do. A manifest spells these in lower case, and a handshake as they are here. */
export type PluginKind = "VolumeDriver" | "LogDriver" | "NetworkDriver" | "IpamDriver" | "authz";

export interface PluginDeps {
  dataRoot: string;
  execRoot: string;
  store: Store;
  tasks: Tasks;
  isolation: Promise<Isolation>;
  events: EventPublisher;
  log: Logger;
  /** These are called only while a request is served. */
  registries(): Registries;
  downloadAttempts(): number;
  /** The driver names in volumes, networks, running containers and the daemon's settings, as users wrote them. */
  namesInUse(): Iterable<string>;
  /** How long a call may take, unless its plugin was enabled with a limit of its own. */
  timeoutSeconds(): number;
}

/** A request to the API as authorization plugins see it, and later its reply. */
export interface AuthzRequest {
  method: string;
  uri: string;
  headers: Record<string, string>;
  body?: Buffer;
  /** From a verified client certificate, which is in PEM. */
  user?: { name: string; certificate: string };
  reply?: { status: number; headers: Record<string, string>; body?: string };
}

/** Asks each plugin in turn. Throws `forbidden` for the first denial, and a system error for any other outcome but consent. */
export type Authorizer = (plugins: readonly string[], exchange: AuthzRequest, signal: AbortSignal) => Promise<void>;
