import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import type { BuildCacheRecord } from "#core/api/build-cache";
import { splitCsv } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { matchingBudget } from "#core/lib/filters";
import { Control } from "#generated/proto/buildkit/control_pb";
import type { BuildCache } from "../cache/build-cache.ts";
import { allOf, fieldTest, type PruneRequest } from "../cache/pruning.ts";
import type { GrpcServer } from "../grpc/server.ts";

const MAX_FILTER_LENGTH = 32 * 1024;

/** `docker buildx du` and `docker buildx prune`. */
export function serveDiskUsage(server: GrpcServer, cache: BuildCache): void {
  server.on(Control.method.diskUsage, async ({ filters, unusedNanoseconds }) => {
    const matches = matcherOf(filters) ?? (() => true);
    const unusedSince = timeBefore(unusedNanoseconds) ?? Number.POSITIVE_INFINITY;
    const records = (await cache.list()).filter((record) => Date.parse(record.LastUsedAt) <= unusedSince);
    return { records: records.filter(matches).map(toWire) };
  });

  server.on(Control.method.prune, async function* (request) {
    const removed = await cache.prune({
      all: request.all,
      matches: matcherOf(request.filters),
      unusedSince: timeBefore(request.unusedNanoseconds),
      reservedSpace: Number(request.reservedSpace),
      maxUsedSpace: Number(request.maxUsedSpace),
      minFreeSpace: Number(request.minFreeSpace),
    });
    yield* removed.map(toWire);
  });
}

const timeBefore = (nanoseconds: bigint) => (nanoseconds ? Date.now() - Number(nanoseconds / 1_000_000n) : undefined);

/** A record must pass one of the filters, each a list such as `type==regular,description~=RUN`. */
function matcherOf(filters: string[]): PruneRequest["matches"] {
  if (filters.join().length > MAX_FILTER_LENGTH)
    throw invalid(`the filters are longer than ${MAX_FILTER_LENGTH} characters`);
  const budget = matchingBudget();
  const readTest = (text: string) => {
    const [, name, operator = "==", value = ""] = /^(\w+)(?:([=!~]=)"?(.*?)"?)?$/s.exec(text) ?? [];
    if (!name) throw invalid(`invalid filter '${text}'`);
    return fieldTest(name, operator, value, budget);
  };
  const alternatives = filters.filter(Boolean).map((filter) => allOf(splitCsv(filter).map(readTest)));
  return alternatives.length > 0 ? (record) => alternatives.some((matches) => matches?.(record)) : undefined;
}

function toWire(record: BuildCacheRecord) {
  return {
    id: record.ID,
    mutable: record.Type !== "regular",
    inUse: record.InUse,
    size: BigInt(record.Size),
    createdAt: timestampFromDate(new Date(record.CreatedAt)),
    lastUsedAt: timestampFromDate(new Date(record.LastUsedAt)),
    usageCount: BigInt(record.UsageCount),
    description: record.Description.toWellFormed(),
    type: record.Type,
    shared: record.Shared,
    parents: record.Parents,
  };
}
