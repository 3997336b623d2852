import { type DockerfileError, decodeText, type LineRange } from "#core/builder/dockerfile";
import { messageOf } from "#core/lib/errors";
import { rangesOf } from "../calls/locations.ts";
import { CODE, GrpcError } from "../grpc/wire.ts";

/** That of an error travels in a header. */
const MAX_EXCERPT_BYTES = 8 * 1024;
const EXCERPT_MARGIN = 5;

/** The parts of a Dockerfile that buildx prints beside an error or a warning. */
export class Excerpts {
  readonly #file: { name: string; bytes: Buffer };
  #lines?: string[];

  constructor(file: { name: string; bytes: Buffer }) {
    this.#file = file;
  }

  /** The lines above are left empty, so that the others keep their numbers. Undefined if that is too long. */
  around({ first, last }: LineRange): { filename: string; data: Buffer; language: string } | undefined {
    const { name, bytes } = this.#file;
    if (last > MAX_EXCERPT_BYTES) return undefined;
    this.#lines ??= decodeText(bytes, name).split("\n", MAX_EXCERPT_BYTES + EXCERPT_MARGIN);
    const start = Math.max(first - EXCERPT_MARGIN, 0);
    const text = "\n".repeat(start) + this.#lines.slice(start, last + EXCERPT_MARGIN).join("\n");
    return text.length > MAX_EXCERPT_BYTES
      ? undefined
      : { filename: name, data: Buffer.from(text), language: "Dockerfile" };
  }

  attachTo(error: DockerfileError): GrpcError {
    const excerpt = this.around(error.lines);
    if (!excerpt) return new GrpcError(CODE.unknown, messageOf(error));
    const source = {
      info: { ...excerpt, data: excerpt.data.toString("base64") },
      ranges: rangesOf(error.lines),
    };
    const detail = {
      typeUrl: "github.com/moby/buildkit/errdefs.Source+json",
      value: Buffer.from(JSON.stringify(source)),
    };
    return new GrpcError(CODE.unknown, messageOf(error), [detail]);
  }
}
