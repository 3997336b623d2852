import type { IncomingMessage } from "node:http";
import { EngineError, invalid, tooLarge } from "#core/lib/errors";
import { readAtMost } from "#core/lib/streams";

/** A call that certainly had no effect, so another manager can be tried. */
export class NotAcceptedError extends EngineError {
  constructor(message: string) {
    super("unavailable", message);
  }
}

/** The body of every reply. */
export interface Envelope {
  result?: unknown;
  failure?: { kind: EngineError["kind"]; message: string; notTaken: boolean };
}

export async function readJson(message: IncomingMessage, maxBytes: number): Promise<unknown> {
  const refusal = () => tooLarge(`a message is limited to ${maxBytes} bytes`);
  const bytes = await readAtMost(message.iterator({ destroyOnReturn: false }), maxBytes, refusal);
  try {
    return JSON.parse(bytes.toString());
  } catch {
    throw invalid("the message is not JSON");
  }
}
