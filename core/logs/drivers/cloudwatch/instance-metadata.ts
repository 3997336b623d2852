import { invalid, systemError } from "#core/lib/errors";
import { describeReply, openHttpClient } from "../http-client.ts";

const ADDRESSES = { ipv4: "http://169.254.169.254", ipv6: "http://[fd00:ec2::254]" };
/** Off EC2 nothing answers, and a start should not wait long to learn that. */
const TIMEOUT_MS = 5000;

const isTrue = (text: string | undefined) => text?.toLowerCase() === "true";

/** Reads a path below `/latest/meta-data/` from EC2's instance metadata service. */
export async function readInstanceMetadata(path: string): Promise<string> {
  const { env } = process;
  if (isTrue(env.AWS_EC2_METADATA_DISABLED)) throw systemError("AWS_EC2_METADATA_DISABLED is set");
  const family = env.AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE?.toLowerCase() === "ipv6" ? "ipv6" : "ipv4";
  const url = URL.parse(env.AWS_EC2_METADATA_SERVICE_ENDPOINT || ADDRESSES[family]);
  if (!url) throw invalid("AWS_EC2_METADATA_SERVICE_ENDPOINT is not a URL");
  using client = await openHttpClient(url, { direct: true, timeoutMs: TIMEOUT_MS });
  const lifetime = { "X-aws-ec2-metadata-token-ttl-seconds": "60" };
  const token = await client.send({ method: "PUT", path: "/latest/api/token", headers: lifetime });
  if (token.status !== 200 && isTrue(env.AWS_EC2_METADATA_V1_DISABLED)) {
    throw systemError(`the instance metadata service gave no token: ${describeReply(token)}`);
  }
  const headers = token.status === 200 ? { "X-aws-ec2-metadata-token": token.text.trim() } : {};
  const reply = await client.send({ method: "GET", path: `/latest/meta-data/${path}`, headers });
  if (reply.status !== 200) throw systemError(`the instance metadata service answered ${describeReply(reply)}`);
  return reply.text.trim();
}
