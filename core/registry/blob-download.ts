import { invalid, systemError, withContext } from "#core/lib/errors";
import { NetworkError, RegistryError } from "./errors.ts";
import type { Descriptor } from "./manifests.ts";
import { describeRequest } from "./request.ts";
import type { RegistryResponse } from "./response.ts";
import { pauseOrGiveUp, type RetryOptions } from "./retries.ts";

export type Blob = Pick<Descriptor, "digest" | "size">;
export type TypedBlob = Blob & { mediaType?: string };
type GetBlob = (headers: Record<string, string>) => Promise<RegistryResponse>;

/** Exactly `size` bytes, resumed where a transfer breaks. The caller checks their digest. */
export async function* downloadBlob(blob: TypedBlob, get: GetBlob, options: RetryOptions): AsyncGenerator<Uint8Array> {
  const { digest, size } = blob;
  let received = 0;
  // A range of an encoded body counts other bytes than ours.
  let encoded = false;
  for (let failures = 1; ; failures++) {
    try {
      const reply = await open(get, received > 0 && !encoded ? { Range: `bytes=${received}-` } : {});
      const before = received;
      // A server may ignore the range and start over.
      let position = reply.status === 206 ? Number(/(\d+)-/.exec(reply.header("content-range") ?? "")?.[1]) : 0;
      if (!(position <= received)) throw invalid(`the registry resumed blob ${digest} at the wrong place`);
      encoded = isEncodedOnItsWay(reply, blob);
      for await (const chunk of encoded ? reply.chunks() : reply.rawChunks()) {
        const fresh = chunk.subarray(received - position);
        position += chunk.length;
        if (position > size) throw invalid(`blob ${digest} is longer than the ${size} bytes that its manifest states`);
        if (fresh.length === 0) continue;
        received = position;
        failures = 1;
        yield fresh;
      }
      if (received === size) return;
      // A cache may serve less of a range than was asked for.
      if (reply.status === 206 && received > before) continue;
      const short = `blob ${digest} ended after ${received} of the ${size} bytes that its manifest states`;
      throw reply.header("content-length") ? invalid(short) : new NetworkError("dropped", short);
    } catch (error) {
      if (received === size && error instanceof NetworkError && size > 0) return;
      await pauseOrGiveUp(error, failures, options);
    }
  }
}

async function open(get: GetBlob, headers: Record<string, string>): Promise<RegistryResponse> {
  let reply = await get(headers);
  // A signed URL can expire on its way, and the registry then signs another.
  if (reply.request.redirectedFrom && [400, 401, 403].includes(reply.status)) {
    await reply.discard();
    reply = await get(headers);
  }
  if (reply.ok) return reply;
  const error = await reply.toError();
  if (!reply.request.redirectedFrom) throw error;
  const { message } = withContext(describeRequest(reply.request), error);
  // A store's 403 or 404 says nothing about the user's login or the image's name.
  if (reply.status < 500 && reply.status !== 408) throw systemError(message);
  throw new RegistryError(error.status, error.code, message, error.retryAfterMs);
}

/** Object stores also put `Content-Encoding: gzip` on a gzip layer that they send as it is. */
function isEncodedOnItsWay(reply: RegistryResponse, { size, mediaType = "" }: TypedBlob): boolean {
  if (!reply.isEncoded || reply.status === 206) return false;
  const length = reply.header("content-length");
  return length ? Number(length) !== size : !/(gzip|zstd)$/.test(mediaType);
}
