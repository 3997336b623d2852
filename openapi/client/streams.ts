import type { components } from "#api-types";

type Schemas = components["schemas"];
type Chunks = AsyncIterable<Uint8Array> | null | undefined;

/** What a call with `parseAs: "stream"` gives. */
export interface StreamReply {
  data?: Chunks;
  error?: { message: string };
  response: Response;
}

function chunksOf({ data, error, response }: StreamReply): AsyncIterable<Uint8Array> | Uint8Array[] {
  if (!response.ok) throw new Error(error?.message ?? `the engine answered ${response.status}`);
  return data ?? [];
}

/** Reads events or statistics as they arrive. `Name` is the operation's `x-itemSchema`. Throws for a refusal. */
export async function* readLines<Name extends keyof Schemas>(reply: StreamReply): AsyncGenerator<Schemas[Name]> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of chunksOf(reply)) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines) if (line.trim()) yield JSON.parse(line);
  }
  if (rest.trim()) yield JSON.parse(rest);
}

/** Reads the messages of a pull, push, load or build. Throws also for a failure that comes after the status 200. */
export async function* readProgress(reply: StreamReply): AsyncGenerator<Schemas["ProgressMessage"]> {
  for await (const message of readLines<"ProgressMessage">(reply)) {
    if (message.error) throw new Error(message.error);
    yield message;
  }
}

export interface Output {
  stream: "stdout" | "stderr";
  bytes: Buffer;
}

const HEADER_BYTES = 8;
const STDERR = 2;
/** The engine's own complaint, in the place of output. */
const ENGINE_ERROR = 3;

/** Reads a log or an exec's output. A terminal's has no frames, and counts as `stdout`: pass `tty` for an exec's. */
export async function* readOutput(reply: StreamReply, { tty }: { tty?: boolean } = {}): AsyncGenerator<Output> {
  // A log's media type tells. An exec's reply, which is not chunked, is called raw with or without frames.
  const { headers } = reply.response;
  const isRaw = headers.has("transfer-encoding") && headers.get("content-type")?.endsWith("raw-stream");
  let rest = Buffer.alloc(0);
  for await (const chunk of chunksOf(reply)) {
    if (tty ?? isRaw) {
      yield { stream: "stdout", bytes: Buffer.from(chunk) };
      continue;
    }
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER_BYTES && rest.length >= HEADER_BYTES + rest.readUInt32BE(4)) {
      const bytes = rest.subarray(HEADER_BYTES, HEADER_BYTES + rest.readUInt32BE(4));
      if (rest[0] === ENGINE_ERROR) throw new Error(bytes.toString().trim());
      yield { stream: rest[0] === STDERR ? "stderr" : "stdout", bytes };
      rest = rest.subarray(HEADER_BYTES + bytes.length);
    }
  }
  if (rest.length > 0) throw new Error("the output ended in the middle of a frame");
}
