import type { Duplex } from "node:stream";
import type { Tree } from "#core/lib/archive";
import { drained } from "#core/lib/streams";
import { DOCKER_HUB } from "#core/registry";
import { Auth, FileSend, FileSync, PacketSchema } from "#generated/proto/buildkit/files_pb";
import { Secrets } from "#generated/proto/buildkit/secrets_pb";
import { SSH } from "#generated/proto/buildkit/ssh_pb";
import { Upload } from "#generated/proto/buildkit/upload_pb";
import { GrpcClient, lastReplyOf, type Metadata } from "../grpc/client.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BuildJob } from "../job.ts";
import type { BlobStore } from "../remote-cache/blob-store.ts";
import type { BuildClient } from "../request.ts";
import { clientStore } from "./client-store.ts";
import { type PacketCall, sendFolder } from "./folder-transfer.ts";
import { decodePacket } from "./packets.ts";

const HUB_HOST = "registry-1.docker.io";
const EXPORTER_HEADER = "buildkit-attachable-exporter-id";

/** Which files of a client's folder are wanted. */
export interface FolderRequest {
  name: string;
  /** With what their symlinks lead to. Empty for all. */
  paths: readonly string[];
  excludes?: readonly string[];
}

/** The client's side of a build: its files, secrets and logins. It opened the connection, and we make the calls. */
export class BuildKitSession {
  /** The same in each session of one client for one context. buildx makes it of the folder's name. */
  readonly sharedKey: string;
  readonly #client: GrpcClient;

  constructor(connection: Duplex, sharedKey: string) {
    this.sharedKey = sharedKey;
    this.#client = new GrpcClient(connection);
  }

  get closed(): Promise<void> {
    return this.#client.closed;
  }

  /** The call on which the client lists a folder, and sends the files that are asked for. */
  openFolder({ name, paths, excludes = [] }: FolderRequest, signal: AbortSignal): PacketCall {
    const metadata = encoded({ "dir-name": [name], followpaths: paths, "exclude-patterns": excludes });
    return this.#client.open({ ...FileSync.method.diffCopy, decode: decodePacket }, metadata, signal);
  }

  /** What the client reads from its standard input. */
  async *readUpload(path: string, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    using call = this.#client.open(Upload.method.pull, { urlpath: path }, signal);
    for await (const { data } of call.replies) yield data;
  }

  /** `modified` takes the place of every file's time. */
  async writeFolder(
    exporter: number,
    { tree, modified }: { tree: Tree; modified?: bigint },
    onSent: (bytes: number) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const method = { ...FileSend.method.diffCopy, input: PacketSchema, output: PacketSchema };
    using call = this.#client.open(method, { [EXPORTER_HEADER]: `${exporter}` }, signal);
    await sendFolder(call, tree, onSent, modified);
  }

  async writeFile(exporter: number, chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): Promise<void> {
    using call = this.#client.open(FileSend.method.diffCopy, { [EXPORTER_HEADER]: `${exporter}` }, signal);
    const send = async () => {
      for await (const data of chunks) await call.send({ data });
      call.end();
    };
    await Promise.all([send(), lastReplyOf(call)]);
  }

  store(id: string, signal: AbortSignal): BlobStore {
    return clientStore(this.#client, id, signal);
  }

  clientFor({ signal, secrets }: BuildJob): BuildClient {
    const client = this.#client;
    return {
      async credentials(domain) {
        const host = domain === DOCKER_HUB ? HUB_HOST : domain;
        const login = await client.call(Auth.method.credentials, { host }, signal).catch(ignoreNotOffered);
        if (!login?.secret) return {};
        return login.username ? { username: login.username, password: login.secret } : { identityToken: login.secret };
      },
      async secret(id) {
        const found = await client.call(Secrets.method.getSecret, { id }, signal).catch(ignoreNotOffered);
        if (found) secrets.set(id, found.data);
        return found?.data;
      },
      async sshAgent(id) {
        // A missing agent has no status code of its own.
        const offered = await client.call(SSH.method.checkAgent, { id }, signal).catch(() => signal.throwIfAborted());
        if (!offered) return undefined;
        return async (socket) => {
          using call = client.open(SSH.method.forwardAgent, { "buildkit.ssh.id": id }, signal);
          const ask = async () => {
            for await (const data of socket.iterator({ destroyOnReturn: false })) await call.send({ data });
            call.end();
          };
          const answer = async () => {
            for await (const { data } of call.replies) if (!socket.write(data)) await drained(socket);
          };
          await Promise.all([ask(), answer()]);
        };
      },
    };
  }
}

function ignoreNotOffered(error: unknown): undefined {
  if (!(error instanceof GrpcError && (error.code === CODE.notFound || error.code === CODE.unimplemented))) throw error;
}

/** Headers hold only ASCII, and the client decodes those that are marked. */
function encoded(lists: Record<string, readonly string[]>): Metadata {
  const metadata: Metadata = {};
  for (const [name, values] of Object.entries(lists)) {
    if (values.length === 0) continue;
    const isPlain = values.every((value) => /^[!-~]+$/.test(value));
    metadata[name] = values.map((value) => (isPlain ? value : encodeURIComponent(value.toWellFormed())));
    if (!isPlain) metadata[`${name}-encoded`] = "1";
  }
  return metadata;
}
