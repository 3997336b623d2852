import type { ErrorKind } from "#core/lib/errors";
import type { Jobs } from "./jobs/index.ts";

/** Advances a job by one step. The first order for an ID starts it. */
export interface JobRequest {
  id: number;
  start?: { name: keyof Jobs; args: unknown[] };
  input?: Uint8Array;
  /** Ends the job, which closes its files. */
  abandon?: boolean;
}

/** Every order gets one answer. A job that is done or has failed is forgotten. */
export interface JobReply {
  id: number;
  done: boolean;
  value?: unknown;
  /** Cloning an error would lose its kind and code. */
  failure?: { message: string; kind?: ErrorKind; code?: string };
}

/** Bytes change threads without being copied. Their memory must be theirs alone. */
export const transferListOf = (value: unknown): ArrayBuffer[] =>
  value instanceof Uint8Array && value.buffer instanceof ArrayBuffer ? [value.buffer] : [];
