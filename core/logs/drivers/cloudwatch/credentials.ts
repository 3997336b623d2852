import { systemError, unsupported, withContext } from "#core/lib/errors";
import { readFile } from "#core/lib/fs";
import { isObject, parseShortJson } from "#core/lib/json";
import { describeReply, openHttpClient } from "../http-client.ts";
import { readInstanceMetadata } from "./instance-metadata.ts";
import { readProfile } from "./profiles.ts";

const ECS_AGENT = "http://169.254.170.2";
/** Loopback, and the agents of ECS and EKS: where credentials may be fetched without TLS. */
const LOCAL_HOST = /^(localhost|127(\.\d+){3}|\[::1\]|169\.254\.170\.23?|\[fd00:ec2::23\])$/;
const UNSUPPORTED_SETTINGS = ["role_arn", "credential_process", "sso_session", "sso_start_url"];
const TIMEOUT_MS = 5000;

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  /** In milliseconds since the epoch. */
  expires?: number;
}

/**
 * Looks where AWS's SDKs do, in their order, unless `ecsPath` names a task's credentials. A source that is set up but
 * not supported is an error, since going on to the next would log under another identity.
 */
export async function findCredentials(ecsPath: string | undefined): Promise<Credentials> {
  if (ecsPath) return fromEndpoint(ECS_AGENT + ecsPath);
  const { env } = process;
  const keys = keysOf(env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN);
  if (keys) return keys;
  if (env.AWS_WEB_IDENTITY_TOKEN_FILE) throw unsupported("AWS_WEB_IDENTITY_TOKEN_FILE is not supported");
  return (await fromProfile()) ?? (await fromContainerEndpoint()) ?? fromInstanceRole();
}

function keysOf(accessKeyId: unknown, secretAccessKey: unknown, token: unknown): Credentials | undefined {
  if (typeof accessKeyId !== "string" || typeof secretAccessKey !== "string") return undefined;
  const sessionToken = typeof token === "string" && token ? token : undefined;
  return accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined;
}

async function fromProfile(): Promise<Credentials | undefined> {
  const chosen = process.env.AWS_PROFILE || process.env.AWS_DEFAULT_PROFILE;
  const profile = await readProfile(chosen || "default");
  if (chosen && profile.size === 0) throw systemError(`there is no AWS profile named ${chosen}`);
  const keys = keysOf(
    profile.get("aws_access_key_id"),
    profile.get("aws_secret_access_key"),
    profile.get("aws_session_token"),
  );
  const setting = UNSUPPORTED_SETTINGS.find((name) => profile.has(name) && (!keys || name === "role_arn"));
  if (setting) throw unsupported(`${setting} in an AWS profile is not supported`);
  return keys;
}

async function fromContainerEndpoint(): Promise<Credentials | undefined> {
  const { env } = process;
  const path = env.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI;
  const address = path ? ECS_AGENT + path : env.AWS_CONTAINER_CREDENTIALS_FULL_URI;
  if (!address) return undefined;
  const tokenFile = env.AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE;
  return fromEndpoint(
    address,
    tokenFile ? (await readFile(tokenFile, "utf8")).trim() : env.AWS_CONTAINER_AUTHORIZATION_TOKEN,
  );
}

async function fromEndpoint(address: string, token?: string): Promise<Credentials> {
  const url = URL.parse(address);
  const isLocal = LOCAL_HOST.test(url?.hostname ?? "");
  if (!url || !(isLocal || url.protocol === "https:")) {
    throw systemError("AWS_CONTAINER_CREDENTIALS_FULL_URI must be a URL on HTTPS or on this host");
  }
  using client = await openHttpClient(url, { direct: isLocal, timeoutMs: TIMEOUT_MS });
  const reply = await client.send({
    method: "GET",
    path: url.pathname + url.search,
    headers: token ? { Authorization: token } : {},
  });
  if (reply.status !== 200) throw systemError(`the credentials endpoint answered ${describeReply(reply)}`);
  return parseCredentials(reply.text);
}

async function fromInstanceRole(): Promise<Credentials> {
  try {
    const [role = ""] = (await readInstanceMetadata("iam/security-credentials/")).split("\n");
    return parseCredentials(await readInstanceMetadata(`iam/security-credentials/${role}`));
  } catch (error) {
    throw withContext("no AWS credentials in the daemon's environment, its shared files or an EC2 role", error);
  }
}

/** The members of a JSON object, and none for any other text. A parser's error would quote it, and it may be secret. */
export function membersOf(text: string): Record<string, unknown> {
  try {
    const value = parseShortJson(text);
    return isObject(value) ? value : {};
  } catch {
    return {};
  }
}

function parseCredentials(text: string): Credentials {
  const { AccessKeyId, SecretAccessKey, Token, Expiration } = membersOf(text);
  const keys = keysOf(AccessKeyId, SecretAccessKey, Token);
  if (!keys) throw systemError("the reply has no AccessKeyId and SecretAccessKey");
  return { ...keys, expires: (typeof Expiration === "string" && Date.parse(Expiration)) || undefined };
}
