import { randomUUID } from "node:crypto";
import { ignoreKind } from "#core/lib/errors";
import { Action, Content } from "#generated/proto/containerd/content_pb";
import { type GrpcClient, lastReplyOf } from "../grpc/client.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BlobStore } from "../remote-cache/blob-store.ts";

const PIECE_BYTES = 512 * 1024;

/** A folder of the client's with an OCI layout, which it serves as containerd would. The client writes its index. */
export function clientStore(client: GrpcClient, id: string, signal: AbortSignal): BlobStore {
  const metadata = { "buildkit-attachable-store-id": id };
  const store: BlobStore = {
    async has({ digest }) {
      using call = client.open(Content.method.info, metadata, signal);
      await call.send({ digest });
      call.end();
      return (await lastReplyOf(call).catch(ignoreKind("notFound"))) !== undefined;
    },

    async *read({ digest }) {
      using call = client.open(Content.method.read, metadata, signal);
      await call.send({ digest });
      call.end();
      for await (const { data } of call.replies) yield data;
    },

    async write({ digest, size }, chunks) {
      using call = client.open(Content.method.write, metadata, signal);
      const fields = { ref: randomUUID(), total: BigInt(size), expected: digest };
      const send = async () => {
        let offset = 0n;
        for await (const chunk of chunks()) {
          for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
            const data = chunk.subarray(at, at + PIECE_BYTES);
            await call.send({ ...fields, action: Action.WRITE, offset, data });
            offset += BigInt(data.length);
          }
        }
        await call.send({ ...fields, action: Action.COMMIT, offset });
        call.end();
      };
      await Promise.all([send(), lastReplyOf(call)]).catch((error: unknown) => {
        if (!(error instanceof GrpcError && error.code === CODE.alreadyExists)) throw error;
      });
    },

    writeManifest: ({ digest, bytes }) => store.write({ digest, size: bytes.length }, () => [bytes]),
  };
  return store;
}
