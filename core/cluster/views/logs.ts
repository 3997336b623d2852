import type { ServiceLogsQuery } from "#core/api/swarm-services";
import { invalid, messageOf } from "#core/lib/errors";
import { formatDetails, formatTime, frame } from "#core/logs";
import type { LeaderClient } from "../rpc/leader-client.ts";
import type { Replies } from "../rpc/protocol.ts";
import { getRecord } from "../state/lookup.ts";
import type { SwarmState } from "../state/records.ts";

/** The stream on which clients expect the daemon's own error. */
const SYSTEM_ERROR = 3;

interface ServiceLogsRequest {
  kind: "services" | "tasks";
  reference: string;
  query: ServiceLogsQuery;
  signal: AbortSignal;
}

/** The log of a service or task, from every node that has a part of it. */
export function readLogs(
  leaderClient: LeaderClient,
  state: SwarmState,
  { kind, reference, query, signal }: ServiceLogsRequest,
) {
  const { stdout, stderr, follow, since, tail = "" } = query;
  if (!stdout && !stderr) throw invalid("Bad parameters: you must choose at least one stream");
  const record = getRecord(state, kind, reference);
  const framed = !("serviceId" in record ? record.spec : record.spec.TaskTemplate).ContainerSpec?.TTY;
  const asked = {
    kind,
    target: record.id,
    stdout,
    stderr,
    follow,
    since: since?.toString(),
    tail: /^\d+$/.test(tail) ? Number(tail) : undefined,
  };

  function render(line: Replies["readLogs"]["lines"][number]): Buffer {
    const origin = {
      "com.docker.swarm.node.id": line.nodeId,
      "com.docker.swarm.service.id": line.serviceId,
      "com.docker.swarm.task.id": line.taskId,
    };
    const time = query.timestamps ? `${formatTime(BigInt(line.time))} ` : "";
    const details = query.details ? `${formatDetails({ ...line.attributes, ...origin })} ` : "";
    const bytes = Buffer.concat([Buffer.from(time + details), Buffer.from(line.text, "base64")]);
    return framed ? frame(line.stream, bytes) : bytes;
  }

  function errorFrame(reason: string): Buffer {
    const text = Buffer.from(
      `Error grabbing logs: incomplete log stream. some logs could not be retrieved for the following reasons: ${reason}\n`,
    );
    return framed ? frame("stderr", text).fill(SYSTEM_ERROR, 0, 1) : text;
  }

  async function* body(): AsyncGenerator<Buffer> {
    let id: string | undefined;
    try {
      id = await leaderClient.call("openLogs", asked, { signal });
      while (!signal.aborted) {
        const { lines, done, problems } = await leaderClient.call("readLogs", { id }, { signal });
        if (lines.length > 0) yield Buffer.concat(lines.map(render));
        if (done && problems.length > 0) yield errorFrame(problems.join(", "));
        if (done) return;
      }
    } catch (error) {
      if (!signal.aborted) yield errorFrame(messageOf(error));
    } finally {
      // The leader also closes a subscription that nobody reads.
      if (id) leaderClient.call("closeLogs", { id }).catch(() => {});
    }
  }
  return { framed, body: body() };
}
