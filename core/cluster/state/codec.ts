// Records as the JSON that etcd holds, before it is encrypted.
import type * as z from "zod";
import { parseRecord } from "#core/store";
import {
  AttachmentRecord,
  FileRecord,
  NetworkRecord,
  NodeRecord,
  type RecordKind,
  ServiceRecord,
  type StoredRecord,
  SwarmRecord,
  TaskRecord,
} from "./records.ts";

/** The released spellings are `facts` for `info`, and `seat` for `etcdName`. */
const StoredNode = NodeRecord.omit({ info: true, etcdName: true }).extend({
  facts: NodeRecord.shape.info,
  seat: NodeRecord.shape.etcdName,
});

type Decoder = (text: string) => Omit<StoredRecord, "version">;

const checkedBy =
  (schema: z.ZodType<ReturnType<Decoder>>): Decoder =>
  (text) =>
    parseRecord(text, schema);

const DECODERS: Record<RecordKind, Decoder> = {
  swarms: checkedBy(SwarmRecord),
  nodes(text) {
    const { facts, seat, ...rest } = parseRecord(text, StoredNode);
    return { ...rest, info: facts, etcdName: seat };
  },
  services: checkedBy(ServiceRecord),
  tasks: checkedBy(TaskRecord),
  secrets: checkedBy(FileRecord),
  configs: checkedBy(FileRecord),
  networks: checkedBy(NetworkRecord),
  attachments: checkedBy(AttachmentRecord),
};

export const isRecordKind = (kind: string): kind is RecordKind => Object.hasOwn(DECODERS, kind);

/** Throws an error that names the first field that is wrong. */
export const decodeRecord = (kind: RecordKind, text: string, version: number): StoredRecord => ({
  ...DECODERS[kind](text),
  version,
});

export function encodeRecord({ version: _, ...record }: StoredRecord | NodeRecord): string {
  if (!("info" in record)) return JSON.stringify(record);
  const { info, etcdName, ...rest } = record;
  return JSON.stringify({ ...rest, facts: info, seat: etcdName } satisfies z.infer<typeof StoredNode>);
}
