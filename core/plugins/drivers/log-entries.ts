import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { systemError } from "#core/lib/errors";
import { randomId } from "#core/lib/ids";
import { entriesOf, type LogBatch, type LogEntry, type OutputStream } from "#core/logs";
import { LogEntrySchema } from "#generated/proto/plugins/log-entry_pb";

// Log plugins take and give protobuf messages, each after its length as four big-endian bytes.

const LENGTH_BYTES = 4;
const MAX_ENTRY_BYTES = 1024 * 1024;
const NEWLINE = Buffer.from("\n");

/** Encodes the batches of one run, in order. */
export function entryEncoder(): (batch: LogBatch) => Buffer {
  const longLines = new Map<OutputStream, { id: string; ordinal: number }>();
  return (batch) => {
    const pieces: Uint8Array[] = [];
    for (const { text, partial, time } of entriesOf(batch)) {
      const line = longLines.get(batch.stream) ?? (partial ? { id: randomId(), ordinal: 0 } : undefined);
      const part = line && { id: line.id, ordinal: ++line.ordinal, last: !partial };
      if (line && partial) longLines.set(batch.stream, line);
      else longLines.delete(batch.stream);
      const entry = { source: batch.stream, timeNano: time, line: text, partial: part !== undefined, part };
      const message = toBinary(LogEntrySchema, create(LogEntrySchema, entry));
      const length = Buffer.allocUnsafe(LENGTH_BYTES);
      length.writeUInt32BE(message.length);
      pieces.push(length, message);
    }
    return Buffer.concat(pieces);
  };
}

/** The entries in a plugin's stream, in the groups in which they arrive. */
export async function* decodeEntries(chunks: AsyncIterable<Buffer>): AsyncGenerator<LogEntry[]> {
  // An entry that comes in many chunks is joined once, when it is whole.
  let [held, heldBytes, neededBytes] = [[] as Buffer[], 0, LENGTH_BYTES];
  for await (const chunk of chunks) {
    held.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes < neededBytes) continue;
    let rest = Buffer.concat(held);
    const entries: LogEntry[] = [];
    while (rest.length >= LENGTH_BYTES) {
      const size = rest.readUInt32BE();
      if (size > MAX_ENTRY_BYTES)
        throw systemError(`a log plugin's entry is over the limit of ${MAX_ENTRY_BYTES} bytes`);
      if (rest.length < LENGTH_BYTES + size) break;
      entries.push(entryOf(rest.subarray(LENGTH_BYTES, LENGTH_BYTES + size)));
      rest = rest.subarray(LENGTH_BYTES + size);
    }
    [held, heldBytes] = [[rest], rest.length];
    neededBytes = LENGTH_BYTES + (rest.length < LENGTH_BYTES ? 0 : rest.readUInt32BE());
    if (entries.length > 0) yield entries;
  }
  if (heldBytes > 0) throw systemError("a log plugin's reply ended within an entry");
}

/** Some plugins put the newline back and some do not. */
function entryOf(message: Buffer): LogEntry {
  const { source, timeNano, line, partial, part } = fromBinary(LogEntrySchema, message);
  const lacksNewline = (!partial || part?.last) && line.at(-1) !== NEWLINE[0];
  const text = Buffer.concat(lacksNewline ? [line, NEWLINE] : [line]);
  return { stream: source === "stderr" ? "stderr" : "stdout", time: timeNano, text, attributes: {} };
}
