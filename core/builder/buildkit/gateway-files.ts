import { ignoreCodes, notFound, tooLarge } from "#core/lib/errors";
import { LLBBridge } from "#generated/proto/buildkit/gateway_pb";
import type { GrpcServer } from "../grpc/server.ts";
import { toWire } from "./file-modes.ts";
import type { GatewayResults } from "./results.ts";

/** Leaves room for the rest of a message. */
const MAX_READ_BYTES = 3 * 1024 * 1024;

/** The calls by which buildx reads a remote Dockerfile or bake file. */
export function serveGatewayFiles(server: GrpcServer, results: GatewayResults): void {
  const missing = (path: string) => notFound(`open ${path}: no such file or directory`);

  server.on(LLBBridge.method.statFile, async ({ reference, path }) => {
    const entry = await results.folderById(reference).tree.stat(path, { follow: true }).catch(ignoreCodes("ENOTDIR"));
    if (!entry) throw missing(path);
    return { entry: toWire(entry) };
  });

  server.on(LLBBridge.method.readFile, async ({ reference, path, range }) => {
    await using file = await results.folderById(reference).tree.openFile(path).catch(ignoreCodes("ENOENT", "ENOTDIR"));
    if (!file) throw missing(path);
    const start = Math.max(Number(range?.offset ?? 0), 0);
    const end = Math.min((await file.stat()).size, range ? start + Number(range.length) : Number.POSITIVE_INFINITY);
    if (end > MAX_READ_BYTES) throw tooLarge(`${path} is larger than the limit of ${MAX_READ_BYTES} bytes`);
    let data = Buffer.alloc(0);
    for await (const chunk of file.chunks()) {
      data = Buffer.concat([data, chunk]);
      if (data.length >= end) break;
    }
    return { data: data.subarray(start, end) };
  });
}
