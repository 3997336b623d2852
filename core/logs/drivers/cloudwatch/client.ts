import aws4 from "aws4";
import { DOCKER_RELEASE } from "#core/api/version";
import { EngineError, invalid, withContext } from "#core/lib/errors";
import { describeReply, type HttpClient, type HttpReply, openHttpClient } from "../http-client.ts";
import { type Credentials, findCredentials, membersOf } from "./credentials.ts";
import { readInstanceMetadata } from "./instance-metadata.ts";

const REFRESH_AHEAD_MS = 5 * 60_000;

export interface ClientSettings {
  region: string | undefined;
  endpoint: URL | undefined;
  /** At the ECS agent. */
  credentialsPath: string | undefined;
  format: string | undefined;
}

/** An error that the service answered with. One that blames the request is `invalid`. */
export class CloudWatchError extends EngineError {
  /** Such as `ResourceNotFoundException`, for `hasCode`. */
  readonly code: string;

  constructor(action: string, reply: HttpReply) {
    const { __type, message, Message } = membersOf(reply.text);
    const code = typeof __type === "string" ? __type.slice(__type.lastIndexOf("#") + 1) : "";
    const reason = [message, Message].find((text) => typeof text === "string") ?? "";
    const kind = code === "InvalidParameterException" || reply.status === 413 ? "invalid" : "system";
    super(kind, `${action}: ${code ? `${code}: ${reason}`.slice(0, 1024) : describeReply(reply)}`);
    this.code = code;
  }
}

export function endpointOf(region: string): URL {
  const service = process.env.AWS_USE_FIPS_ENDPOINT?.toLowerCase() === "true" ? "logs-fips" : "logs";
  return new URL(`https://${service}.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`);
}

async function findRegion(given: string | undefined): Promise<string> {
  const region =
    given ||
    process.env.AWS_REGION ||
    (await readInstanceMetadata("placement/region").catch((error: unknown) => {
      throw withContext("cannot determine region for awslogs driver: set awslogs-region", error);
    }));
  // It becomes part of a host's name.
  if (!/^[a-z\d-]{1,63}$/i.test(region))
    throw invalid(`awslogs-region: '${region.slice(0, 64)}' is not the name of a region`);
  return region;
}

/** Signed calls to CloudWatch Logs. */
export class CloudWatchClient {
  readonly #settings: ClientSettings & { region: string; endpoint: URL };
  readonly #http: HttpClient;
  #credentials: Credentials | undefined;
  #isClosed = false;

  private constructor(settings: ClientSettings & { region: string; endpoint: URL }, http: HttpClient) {
    this.#settings = settings;
    this.#http = http;
  }

  static async open(settings: ClientSettings): Promise<CloudWatchClient> {
    const region = await findRegion(settings.region);
    const endpoint = settings.endpoint ?? endpointOf(region);
    const http = await openHttpClient(endpoint, { caPath: process.env.AWS_CA_BUNDLE });
    return new CloudWatchClient({ ...settings, region, endpoint }, http);
  }

  /** Gives the members of the reply. */
  async call(action: string, request: object): Promise<Record<string, unknown>> {
    const { region, endpoint, format } = this.#settings;
    const unsigned = { method: "POST", path: endpoint.pathname, body: Buffer.from(JSON.stringify(request)) };
    const ownHeaders = {
      "Content-Type": "application/x-amz-json-1.1",
      "X-Amz-Target": `Logs_20140328.${action}`,
      "User-Agent": `Docker/${DOCKER_RELEASE}`,
      ...(format && { "x-amzn-logs-format": format }),
    };
    const scope = { service: "logs", region, host: endpoint.host };
    const { headers } = aws4.sign({ ...unsigned, ...scope, headers: ownHeaders }, await this.#currentCredentials());
    const reply = await this.#http.send({ ...unsigned, headers });
    if (reply.status === 200) return membersOf(reply.text);
    const error = new CloudWatchError(action, reply);
    // The keys may have been replaced where they came from.
    if (/Token|Signature|Client|AccessDenied/.test(error.code)) this.#credentials = undefined;
    throw error;
  }

  close(): void {
    this.#isClosed = true;
    this.#http[Symbol.dispose]();
  }

  async #currentCredentials(): Promise<Credentials> {
    if (this.#isClosed) throw new Error("the client has been closed");
    const old = this.#credentials;
    const leftMs = (old?.expires ?? Infinity) - Date.now();
    if (old && leftMs > REFRESH_AHEAD_MS) return old;
    this.#credentials = await findCredentials(this.#settings.credentialsPath).catch((error: unknown) => {
      if (old && leftMs > 0) return old;
      throw error;
    });
    return this.#credentials;
  }
}
