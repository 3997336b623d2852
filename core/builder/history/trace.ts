import { randomBytes } from "node:crypto";
import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";

/** A trace is part of the record's file, which every listing reads. */
export const MAX_SPANS = 300;
const MAX_NAME_LENGTH = 200;

export interface Span {
  name?: string;
  started?: Partial<Timestamp>;
  completed?: Partial<Timestamp>;
  error?: string;
}

/** For `buildx history trace`: OpenTelemetry spans, one JSON object for each, as its Go library writes them. */
export function traceOf(build: Span, steps: readonly Span[]): Buffer {
  const TraceID = randomBytes(16).toString("hex");
  const newContext = () => ({ TraceID, SpanID: randomBytes(8).toString("hex"), TraceFlags: "01" });
  const root = newContext();
  const none = { TraceID: "0".repeat(32), SpanID: "0".repeat(16), TraceFlags: "00" };
  const lines = [build, ...steps].map((span) =>
    JSON.stringify({
      Name: span.name?.slice(0, MAX_NAME_LENGTH).toWellFormed(),
      SpanContext: span === build ? root : newContext(),
      Parent: span === build ? none : root,
      StartTime: dateOf(span.started),
      EndTime: dateOf(span.completed ?? build.completed),
      Status: { Code: span.error ? "Error" : "Unset" },
      Resource: [{ Key: "service.name", Value: { Type: "STRING", Value: "davit" } }],
    }),
  );
  return Buffer.from(lines.join("\n"));
}

const dateOf = (time: Partial<Timestamp> | undefined) => time && timestampDate(time as Timestamp);
