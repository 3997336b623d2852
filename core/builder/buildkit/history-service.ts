import { timestampMs } from "@bufbuild/protobuf/wkt";
import { invalid } from "#core/lib/errors";
import { type BuildRecord, Control, RecordChange } from "#generated/proto/buildkit/control_pb";
import { Content } from "#generated/proto/containerd/content_pb";
import type { GrpcServer } from "../grpc/server.ts";
import type { BuildHistory } from "../history/build-history.ts";
import { recordMatcher } from "../history/filters.ts";
import { notSupported } from "./options.ts";

const startOf = ({ createdAt }: BuildRecord) => (createdAt ? timestampMs(createdAt) : 0);

/** `docker buildx history`, and the provenance in `--metadata-file`. */
export function serveHistory(server: GrpcServer, history: BuildHistory): void {
  server.on(
    Control.method.listenBuildHistory,
    async function* ({ ref, runningOnly, pastOnly, filters, limit }, { signal }) {
      if (limit < 0) throw invalid(`invalid limit ${limit}`);
      const passes = recordMatcher(filters);
      const matches = (record: BuildRecord) => (!ref || record.ref === ref) && passes(record);
      const later = pastOnly ? [] : history.events(signal);
      const records = new Map(history.running().map((record) => [record.ref, record]));
      for await (const { record } of runningOnly ? [] : history.ended(ref || undefined)) {
        if (record && !records.has(record.ref)) records.set(record.ref, record);
      }
      const newestFirst = [...records.values()].filter(matches).sort((one, other) => startOf(other) - startOf(one));
      for (const record of newestFirst.slice(0, limit || undefined)) {
        yield { change: record.completedAt ? RecordChange.COMPLETE : RecordChange.STARTED, record };
      }
      for await (const events of later) yield* events.filter(({ record }) => matches(record));
    },
    // buildx takes the age of a running build from our clock, and crashes without it.
    () => ({ "buildkit-current-timestamp": new Date().toISOString() }),
  );

  server.on(Control.method.updateBuildHistory, async ({ ref, pin, remove }) => {
    if (remove) await history.remove(ref);
    else if (pin) throw notSupported("pinning a build's record");
    return {};
  });

  server.on(Content.method.info, async ({ digest }) => ({
    info: { digest, size: BigInt((await history.blob(digest)).length) },
  }));
  server.on(Content.method.read, async ({ digest, offset, size }) => {
    const rest = (await history.blob(digest)).subarray(Number(offset));
    return { data: size > 0n ? rest.subarray(0, Number(size)) : rest };
  });
}
