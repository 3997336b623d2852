import type { IncomingMessage } from "node:http";
import { EngineError, invalid, tooLarge } from "#core/lib/errors";

/** A call that certainly had no effect, so another manager can be tried. */
export class NotTaken extends EngineError {
  constructor(message: string) {
    super("unavailable", message);
  }
}

/** The body of every reply. */
export interface Envelope {
  result?: unknown;
  failure?: { kind: EngineError["kind"]; message: string; notTaken: boolean };
}

export async function readJson(message: IncomingMessage, mostBytes: number): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of message.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > mostBytes) throw tooLarge(`a message is limited to ${mostBytes} bytes`);
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    throw invalid("the message is not JSON");
  }
}
