import type { IncomingMessage } from "node:http";
import type * as z from "zod";
import { decompressed } from "#core/lib/compression";
import { invalid, withContext } from "#core/lib/errors";
import { readJson, SchemaError } from "#core/lib/json";
import { readInput } from "#core/lib/limits";
import { describeErrorReply } from "./error-replies.ts";
import { networkErrorOf, RegistryError } from "./errors.ts";
import { describeRequest, type Request, redact } from "./request.ts";

const MAX_ERROR_BYTES = 64 * 1024;

/** A reply whose body is still to be read or discarded. */
export class RegistryResponse {
  readonly status: number;
  readonly request: Request;
  readonly #message: IncomingMessage;
  readonly #signal: AbortSignal;

  constructor(request: Request, message: IncomingMessage, signal: AbortSignal) {
    this.status = message.statusCode ?? 0;
    this.request = request;
    this.#message = message;
    this.#signal = signal;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** Whether the body says that it is compressed for its way, as some are although nobody asked. */
  get isEncoded(): boolean {
    return /^((x-)?gzip|zstd)$/i.test(this.header("content-encoding") ?? "");
  }

  /** Proxies repeat headers that the server has sent already, so equal values count once. */
  header(name: string): string | undefined {
    const values = this.#message.headersDistinct[name];
    return values && [...new Set(values)].join(", ");
  }

  /** Where `Location` points. */
  location(): URL {
    const url = URL.parse(this.header("location") ?? "//", this.request.url.href);
    if (url && /^https?:$/.test(url.protocol)) return url;
    throw invalid(`${describeRequest(this.request)}: no usable Location header`);
  }

  /** `Retry-After` holds seconds or a date, which is on the server's clock. */
  retryAfterMs(): number | undefined {
    const text = this.header("retry-after") ?? "";
    if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
    // HTTP's oldest form of date names no zone.
    const time = /^[a-z]{3}/i.test(text) ? Date.parse(text.replace(/( GMT)?$/, " GMT")) : Number.NaN;
    const now = Date.parse(this.header("date") ?? "") || Date.now();
    return Number.isNaN(time) ? undefined : Math.max(time - now, 0);
  }

  /** The body as it was sent. */
  async *rawChunks(): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#message;
    } catch (error) {
      this.#signal.throwIfAborted();
      throw networkErrorOf(describeRequest(this.request), error);
    }
  }

  /** The body, with its `Content-Encoding` undone. */
  chunks(): AsyncGenerator<Uint8Array> {
    return this.isEncoded ? decompressed(this.rawChunks()) : this.rawChunks();
  }

  async read<Result>(what: string, maxBytes: number, decode: (bytes: Buffer) => Promise<Result>): Promise<Result> {
    const tooLarge = () => invalid(`${what} is larger than the limit of ${maxBytes} bytes`);
    try {
      if (Number(this.header("content-length")) > maxBytes) throw tooLarge();
      return await readInput(this.chunks(), { source: this.request.url.origin, maxBytes, tooLarge }, decode);
    } catch (error) {
      this.#message.destroy();
      throw error;
    }
  }

  /** Gives nothing for JSON of another shape. */
  json<S extends z.ZodType>(what: string, maxBytes: number, schema: S): Promise<z.output<S> | undefined> {
    return this.read(what, maxBytes, (bytes) =>
      readJson(schema, bytes).catch((error: unknown) => {
        if (error instanceof SchemaError) return undefined;
        // The parser's message would quote the text, which may be a token.
        throw error instanceof SyntaxError ? invalid(`${what} is not valid JSON`) : withContext(what, error);
      }),
    );
  }

  /** Reads a short body to its end, which frees the connection for the next request. Gives the start of a long one. */
  async discard(): Promise<string> {
    const parts: Uint8Array[] = [];
    let size = 0;
    try {
      for await (const chunk of this.chunks()) {
        parts.push(chunk);
        size += chunk.length;
        if (size > MAX_ERROR_BYTES) break;
      }
    } catch {
      // The status has said what matters, and a body that breaks off only costs the connection.
    }
    return Buffer.concat(parts).toString("utf8", 0, MAX_ERROR_BYTES);
  }

  async toError(): Promise<RegistryError> {
    const { code, message } = describeErrorReply({
      status: this.status,
      statusText: this.#message.statusMessage ?? "",
      body: await this.discard(),
      redact: (text) => redact(text, this.request),
    });
    if (!/\berror="?insufficient_scope/.test(this.header("www-authenticate") ?? "")) {
      return new RegistryError(this.status, code, message, this.retryAfterMs());
    }
    // Docker Hub's answer for a repository that is private or does not exist, where the body adds nothing.
    const reason = /authentication required$|: 40[13] /.test(message) ? "" : `: ${message}`;
    return new RegistryError(403, "DENIED", `denied: requested access to the resource is denied${reason}`);
  }
}
