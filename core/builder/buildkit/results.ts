import { createHash } from "node:crypto";
import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { randomId } from "#core/lib/ids";
import { type Definition, type DefinitionSchema, OperationSchema } from "#generated/proto/buildkit/types_pb";
import type { ImageState } from "../engine/state.ts";
import { decodeMessage } from "../grpc/wire.ts";
import type { BuildJob } from "../job.ts";
import { notSupported } from "./options.ts";

const SCHEME = "davit-result://";

/**
 * What open builds have made. Bake hands one target's result to another as an LLB graph, so each result is given out as
 * a graph of one source that names it.
 */
export class GatewayResults {
  readonly #states = new Map<string, ImageState>();

  /** It can be found until the job ends. */
  add(job: BuildJob, state: ImageState): { id: string; definition: MessageInitShape<typeof DefinitionSchema> } {
    const id = randomId();
    job.hold({ [Symbol.dispose]: () => void this.#states.delete(id) });
    this.#states.set(id, state);
    const source = toBinary(OperationSchema, create(OperationSchema, { source: { identifier: SCHEME + id } }));
    const digest = `sha256:${createHash("sha256").update(source).digest("hex")}`;
    const last = toBinary(OperationSchema, create(OperationSchema, { inputs: [{ digest }] }));
    return { id, definition: { operations: [source, last], metadata: { [digest]: {} } } };
  }

  byId(id: string): ImageState {
    const state = this.#states.get(id);
    if (!state) throw notSupported("a result that no Dockerfile of an open build has made");
    return state;
  }

  byDefinition(definition: Definition | undefined): ImageState {
    const [first, ...others] = definition?.operations ?? [];
    const identifier =
      first && others.length === 1 ? decodeMessage(OperationSchema, first).source?.identifier : undefined;
    if (!identifier?.startsWith(SCHEME)) throw notSupported("an input given as LLB");
    return this.byId(identifier.slice(SCHEME.length));
  }
}
