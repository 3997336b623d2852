import { request as httpRequest, type IncomingMessage } from "node:http";
import type { RequestOptions } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { decode, decodeInSteps, parseInSteps } from "#core/api/decode";
import { LONGEST_TIMER_MS } from "#core/lib/concurrency";
import { EngineError, hasCode, messageOf, systemError } from "#core/lib/errors";
import { readInput, runSliced, type Steps } from "#core/lib/limits";

const MEDIA_TYPE = "application/vnd.docker.plugins.v1.2+json";
const MAX_REPLY_BYTES = 16 * 1024 * 1024;
const MAX_SHOWN_CHARACTERS = 2000;
const MAX_BACKOFF_MS = 1000;

/** How long a plugin may take to appear, or to listen again. It leaves half of a short deadline for the call. */
export const reconnectTimeoutMs = (timeoutSeconds: number): number => Math.min(15_000, timeoutSeconds * 500);

/** IPAM plugins use the second field, and all others the first. */
const ErrorReply = z.object({ Err: z.string(), Error: z.string() });
export const EmptyReply = z.object({});

export interface CallOptions {
  signal?: AbortSignal;
  /** Fails at once if the plugin does not listen. */
  failFast?: boolean;
}

/** The plugin has answered, and with a failure. */
class PluginError extends EngineError {
  /** It does not know the method. */
  readonly unknownMethod: boolean;

  constructor(message: string, status = 200) {
    super("system", message);
    this.unknownMethod = status === 404;
  }
}

/** A `catch` handler for calls where a plugin's only way to say "no" is to fail. */
export function ignorePluginError(error: unknown): undefined {
  if (!(error instanceof PluginError)) throw error;
}

/** A `catch` handler for the methods that a plugin need not have. */
export function ignoreUnknownMethod(error: unknown): undefined {
  if (!(error instanceof PluginError && error.unknownMethod)) throw error;
}

/** Docker's plugin protocol: each method is a POST of JSON. Every call has its own connection, and a deadline. */
export class PluginClient {
  readonly name: string;
  readonly #address: RequestOptions;
  readonly #timeoutSeconds: () => number;

  constructor(name: string, address: RequestOptions, timeoutSeconds: () => number) {
    this.name = name;
    this.#address = address;
    this.#timeoutSeconds = timeoutSeconds;
  }

  call<S extends z.ZodType>(method: string, body: object, Reply: S, options: CallOptions = {}): Promise<z.output<S>> {
    function* decodeReply(text: string) {
      const reply = yield* parseInSteps(text || "{}");
      const failure = errorIn(reply);
      if (failure) throw new PluginError(`${method}: ${failure}`);
      return yield* decodeInSteps(Reply, reply);
    }
    return this.#exchange(method, body, options, (reply) => this.#read(reply, decodeReply));
  }

  /** For a reply that is no JSON and may go on without end. The deadline is for its head alone. */
  stream(method: string, body: object, signal: AbortSignal): Promise<AsyncIterable<Buffer>> {
    return this.#exchange(method, body, { signal }, async (reply) => reply);
  }

  async #exchange<Result>(
    method: string,
    body: object,
    options: CallOptions,
    read: (reply: IncomingMessage) => Promise<Result>,
  ): Promise<Result> {
    const seconds = this.#timeoutSeconds();
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), Math.min(seconds * 1000, LONGEST_TIMER_MS));
    const signal = AbortSignal.any([deadline.signal, ...(options.signal ? [options.signal] : [])]);
    try {
      const reply = await this.#send(method, JSON.stringify(body), { ...options, signal });
      if (reply.statusCode === 200) return await read(reply);
      const reason = (await this.#read(reply, reasonIn)) || `status ${reply.statusCode}`;
      throw new PluginError(`${method}: ${reason}`, reply.statusCode);
    } catch (error) {
      if (error instanceof PluginError) throw error;
      if (deadline.signal.aborted) throw systemError(`plugin ${this.name} did not answer ${method} in ${seconds} s`);
      throw systemError(`cannot call ${method} of plugin ${this.name}: ${messageOf(error)}`, { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }

  async #read<Result>(reply: IncomingMessage, decodeText: (text: string) => Steps<Result>): Promise<Result> {
    const tooLarge = () => new Error(`its reply is larger than the limit of ${MAX_REPLY_BYTES} bytes`);
    const limit = { source: `plugin ${this.name}`, maxBytes: MAX_REPLY_BYTES, tooLarge };
    try {
      return await readInput(reply, limit, (bytes) => runSliced(decodeText(bytes.toString().trim())));
    } finally {
      reply.destroy();
    }
  }

  /** Tries again only when no connection came about, since the plugin may have acted on anything that it received. */
  async #send(method: string, body: string, { signal, failFast }: CallOptions): Promise<IncomingMessage> {
    const request = this.#address.protocol === "https:" ? (await import("node:https")).request : httpRequest;
    const headers = { Accept: MEDIA_TYPE, "Content-Type": MEDIA_TYPE };
    const giveUpAt = performance.now() + (failFast ? 0 : reconnectTimeoutMs(this.#timeoutSeconds()));
    for (let pause = 20; ; pause = Math.min(pause * 2, MAX_BACKOFF_MS)) {
      try {
        return await new Promise((resolve, reject) => {
          request({ ...this.#address, method: "POST", path: `/${method}`, headers, signal, agent: false }, resolve)
            .on("error", reject)
            .end(`${body}\n`);
        });
      } catch (error) {
        if (!hasCode(error, "ECONNREFUSED", "ENOENT", "EAGAIN") || performance.now() >= giveUpAt) throw error;
        await sleep(pause, undefined, { signal });
      }
    }
  }
}

function errorIn(reply: unknown): string {
  try {
    const failure = decode(ErrorReply, reply);
    return (failure.Err || failure.Error).slice(0, MAX_SHOWN_CHARACTERS);
  } catch {
    // A reply of another shape reports no error. The caller goes on to check or quote it.
    return "";
  }
}

function* reasonIn(text: string): Steps<string> {
  const quoted = text.slice(0, MAX_SHOWN_CHARACTERS);
  try {
    return errorIn(yield* parseInSteps(text)) || quoted;
  } catch {
    // Plugins also fail in plain text.
    return quoted;
  }
}
