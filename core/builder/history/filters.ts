import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import { splitCsv } from "#core/builder/dockerfile";
import { invalid } from "#core/lib/errors";
import { parseDuration, parseTimestamp } from "#core/lib/filters";
import type { BuildRecord } from "#generated/proto/buildkit/control_pb";
import { CODE } from "../grpc/wire.ts";

const MAX_FILTER_LENGTH = 4096;

type Test = (record: BuildRecord) => boolean;

function statusOf({ completedAt, failure }: BuildRecord): string {
  if (!failure) return completedAt ? "completed" : "running";
  return failure.code === CODE.cancelled ? "canceled" : "error";
}

const millisecondsOf = (time: Timestamp | undefined) => (time ? timestampMs(time) : Number.NaN);

const TEXTS = new Map<string, (record: BuildRecord) => string>([
  ["ref", ({ ref }) => ref],
  ["status", statusOf],
  ["repository", ({ options }) => options["vcs:source"] ?? options.context ?? ""],
]);
const TIMES = new Map<string, (record: BuildRecord) => number>([
  ["startedAt", ({ createdAt }) => millisecondsOf(createdAt)],
  ["completedAt", ({ completedAt }) => millisecondsOf(completedAt)],
  ["duration", ({ createdAt, completedAt }) => millisecondsOf(completedAt) - millisecondsOf(createdAt)],
]);

/** A record must pass one of the filters, each a list such as `status==error,startedAt>1h`. */
export function recordMatcher(filters: readonly string[]): Test {
  if (filters.join().length > MAX_FILTER_LENGTH)
    throw invalid(`the filters are longer than ${MAX_FILTER_LENGTH} characters`);
  const alternatives = filters.filter(Boolean).map((filter) => splitCsv(filter).map(readTest));
  return (record) => alternatives.length === 0 || alternatives.some((tests) => tests.every((test) => test(record)));
}

function readTest(text: string): Test {
  const [, name = "", operator = "", value = ""] = /^(\w+)([=!~]=|[<>]=?)(.*)$/s.exec(text) ?? [];
  const [textOf, timeOf] = [TEXTS.get(name), TIMES.get(name)];
  if (textOf && operator === "~=") return (record) => textOf(record).includes(value);
  if (textOf && (operator === "==" || operator === "!="))
    return (record) => (textOf(record) === value) === (operator === "==");
  const nanoseconds =
    timeOf && /[<>]/.test(operator) ? (name === "duration" ? parseDuration : parseTimestamp)(value) : undefined;
  if (!timeOf || nanoseconds === undefined) throw invalid(`invalid filter '${text}'`);
  return (record) => {
    const difference = timeOf(record) - Number(nanoseconds) / 1e6;
    return difference === 0 ? operator.endsWith("=") : operator.startsWith(">") ? difference > 0 : difference < 0;
  };
}
