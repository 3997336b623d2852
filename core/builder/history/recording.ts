import { create, toBinary } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { messageOf } from "#core/lib/errors";
import { runSliced } from "#core/lib/limits";
import { digestOf } from "#core/registry";
import {
  type BuildRecord,
  BuildRecordSchema,
  type SolveRequest,
  type StoredBuild,
  StoredBuildSchema,
} from "#generated/proto/buildkit/control_pb";
import { FailureSchema } from "#generated/proto/buildkit/types_pb";
import { CODE, GrpcError } from "../grpc/wire.ts";
import type { BuildJob } from "../job.ts";
import { BuildLog } from "./build-log.ts";
import { PROVENANCE_TYPE, provenanceOf } from "./provenance.ts";
import { Redactor } from "./redactor.ts";
import { MAX_SPANS, traceOf } from "./trace.ts";

const MAX_VALUE_LENGTH = 4096;
/** For each map of a record. */
const MAX_MAP_LENGTH = 64 * 1024;
const MAX_EXPORTERS = 8;
const MAX_PROVENANCE_BYTES = 256 * 1024;

export type Outcome = { results: Record<string, string> } | { error: unknown };
export type RecordedJob = Pick<BuildJob, "materials" | "secrets">;

/** The record of a build that has not ended. */
export class Recording {
  readonly log: BuildLog;
  readonly #record: BuildRecord;
  readonly #job: RecordedJob;
  readonly #redactor: Redactor;

  constructor({ ref, frontend, options, exporters }: SolveRequest, job: RecordedJob) {
    this.#job = job;
    this.#redactor = new Redactor(options, job.secrets);
    this.log = new BuildLog(this.#redactor);
    this.#record = create(BuildRecordSchema, {
      ref,
      frontend: frontend.slice(0, MAX_VALUE_LENGTH).toWellFormed() || "dockerfile.v0",
      options: this.#kept(options),
      exporters: exporters.slice(0, MAX_EXPORTERS).map(({ type, attributes }) => ({
        type: type.slice(0, 64).toWellFormed(),
        attributes: this.#kept(attributes),
      })),
      createdAt: timestampNow(),
    });
  }

  get record(): BuildRecord {
    return { ...this.#record, ...this.log.counts };
  }

  async finish(outcome: Outcome): Promise<{ build: StoredBuild; log: Buffer }> {
    this.log.close();
    const record = { ...this.record, completedAt: timestampNow() };
    const blobs: Record<string, Uint8Array> = {};
    const log = await runSliced(this.log.encode());
    const describe = async (mediaType: string, bytes: Buffer) => {
      const digest = await digestOf(bytes);
      if (bytes !== log) blobs[digest] = bytes;
      return { mediaType, digest, size: BigInt(bytes.length) };
    };
    const { $typeName: _, ...fields } = record;
    const whole = { name: "build", started: record.createdAt, completed: record.completedAt };
    const trace = await describe(
      "application/vnd.buildkit.otlp.json.v0",
      traceOf(whole, this.log.firstSteps(MAX_SPANS)),
    );
    const started = { ...fields, trace, log: await describe("application/vnd.buildkit.status.v0", log) };
    if ("error" in outcome) {
      const { code, message, details } = this.#failureOf(outcome.error);
      const encoded = Buffer.from(toBinary(FailureSchema, create(FailureSchema, { code, message, details })));
      const failureDetails = await describe("application/vnd.googeapis.google.rpc.status+proto", encoded);
      return {
        build: create(StoredBuildSchema, { record: { ...started, failure: { code, message }, failureDetails }, blobs }),
        log,
      };
    }
    const provenance = Buffer.from(JSON.stringify(provenanceOf(record, this.#job), undefined, 2));
    const annotations = { "in-toto.io/predicate-type": PROVENANCE_TYPE };
    const attestations =
      provenance.length > MAX_PROVENANCE_BYTES
        ? []
        : [{ ...(await describe("application/vnd.in-toto+json", provenance)), annotations }];
    const completed = { ...started, results: this.#kept(outcome.results), result: { attestations } };
    return { build: create(StoredBuildSchema, { record: completed, blobs }), log };
  }

  /** The detail makes `history inspect` show the end of the failed step's output. */
  #failureOf(error: unknown) {
    const digest = this.log.failedStep;
    const detail = {
      typeUrl: "github.com/moby/buildkit/errdefs.Vertex+json",
      value: Buffer.from(JSON.stringify({ digest })),
    };
    return {
      code: error instanceof GrpcError ? error.code : CODE.unknown,
      message: this.#redactor.text(messageOf(error)).slice(0, MAX_VALUE_LENGTH).toWellFormed(),
      details: digest ? [detail] : [],
    };
  }

  #kept(map: Readonly<Record<string, string>>): Record<string, string> {
    let room = MAX_MAP_LENGTH;
    const entries = Object.entries(this.#redactor.options(map)).flatMap(([key, whole]) => {
      const value = whole.length > MAX_VALUE_LENGTH ? `${whole.slice(0, MAX_VALUE_LENGTH).toWellFormed()}...` : whole;
      room -= key.length + value.length;
      return room < 0 ? [] : [[key, value]];
    });
    return Object.fromEntries(entries);
  }
}
