import type { IncomingMessage } from "node:http";
import { EngineError, invalid, tooLarge, withContext } from "#core/lib/errors";
import { MAX_JSON_VALUES, parseJson } from "#core/lib/json";
import { readInput, runSliced } from "#core/lib/limits";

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

/** `maxValues` is raised only for what a manager sends, which grows with the swarm. */
export function readJson(message: IncomingMessage, maxBytes: number, maxValues = MAX_JSON_VALUES): Promise<unknown> {
  const refusal = () => tooLarge(`a message is limited to ${maxBytes} bytes`);
  const limit = { source: `node ${message.socket.remoteAddress}`, maxBytes, tooLarge: refusal };
  return readInput(message.iterator({ destroyOnReturn: false }), limit, (bytes) =>
    runSliced(parseJson(bytes.toString(), maxValues)).catch((error: unknown) => {
      throw error instanceof SyntaxError ? invalid("the message is not JSON") : withContext("invalid message", error);
    }),
  );
}
