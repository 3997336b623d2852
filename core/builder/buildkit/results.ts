import { createHash } from "node:crypto";
import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { randomId } from "#core/lib/ids";
import { type Definition, type DefinitionSchema, OperationSchema } from "#generated/proto/buildkit/types_pb";
import type { ImageState } from "../engine/state.ts";
import { decodeMessage } from "../grpc/wire.ts";
import type { BuildFolder, BuildJob } from "../job.ts";
import { notSupported } from "./options.ts";

const SCHEME = "davit-result://";

/**
 * What open builds have made. Bake hands one target's result to another as an LLB graph, so each result is given out as
 * a graph of one source that names it.
 */
export class GatewayResults {
  readonly #states = new Map<string, ImageState>();
  readonly #folders = new Map<string, BuildFolder>();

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

  /** For a graph that only fetches files. */
  addFolder(job: BuildJob, folder: BuildFolder): { id: string } {
    const id = randomId();
    job.hold({ [Symbol.dispose]: () => void this.#folders.delete(id) });
    this.#folders.set(id, folder);
    return { id };
  }

  folderById(id: string): BuildFolder {
    const folder = this.#folders.get(id);
    if (!folder) throw notSupported("reading a file of a Dockerfile's result");
    return folder;
  }

  byId(id: string): ImageState {
    const state = this.#states.get(id);
    if (!state) throw notSupported("a result that no Dockerfile of an open build has made");
    return state;
  }

  /** Undefined for a graph that was not given out here. */
  byDefinition(definition: Definition | undefined): ImageState | undefined {
    const [first, ...others] = definition?.operations ?? [];
    const identifier =
      first && others.length === 1 ? decodeMessage(OperationSchema, first).source?.identifier : undefined;
    return identifier?.startsWith(SCHEME) ? this.byId(identifier.slice(SCHEME.length)) : undefined;
  }
}
