import type { Duplex } from "node:stream";
import { conflict, ignoreKind } from "#core/lib/errors";
import type { ContainerCatalog } from "../catalog.ts";
import { type ContainerDeps, emitEvent, logSourceOf } from "../deps.ts";
import type { Container } from "../record.ts";
import { AttachWriter } from "./attach-writer.ts";
import type { ConsoleConnection, Consoles } from "./consoles.ts";
import { parseDetachKeys } from "./detach-keys.ts";
import { forwardInput } from "./forward-input.ts";

export interface AttachOptions {
  stdin: boolean;
  stdout: boolean;
  stderr: boolean;
  /** Sends the stored log first. */
  logs: boolean;
  /** Stays for live output. */
  stream: boolean;
  detachKeys?: string;
}

export interface Attachment {
  /** Whether output is sent in frames that name their stream. */
  framed: boolean;
  /** Must be called, and resolves when the session is over. */
  serve(connection: Duplex): Promise<void>;
}

interface Deps extends Pick<ContainerDeps, "logs" | "events" | "dataFolder"> {
  catalog: ContainerCatalog;
  consoles: Consoles;
}

/**
 * Joins a container's console before the reply is sent, since the client may start the container as soon as it has the
 * reply. `hungUp` ends the session, also one that is never served.
 */
export function attach(
  deps: Deps,
  container: Container,
  options: AttachOptions & { unframed?: boolean },
  hungUp: AbortSignal,
): Attachment {
  const { id, config, state } = container;
  const keys = parseDetachKeys(options.detachKeys);
  if (state.status === "paused") throw conflict(`container ${id} is paused, unpause the container before attach`);
  if (state.status === "restarting")
    throw conflict(`container ${id} is restarting, wait until the container is running`);
  const { stdout, stderr } = options;
  const framed = !config.Tty && !options.unframed;

  // Live output waits here until the connection exists and the stored log has been sent.
  const ready = Promise.withResolvers<AttachWriter | undefined>();
  let writer: AttachWriter | undefined;
  const joined = options.stream
    ? deps.consoles.join(id, (stream, chunk) =>
        writer ? writer.send(stream, chunk) : ready.promise.then((late) => late?.send(stream, chunk)),
      )
    : undefined;
  const left = Promise.withResolvers<void>();
  const leave = () => {
    joined?.[Symbol.dispose]();
    ready.resolve(undefined);
    left.resolve();
  };
  if (hungUp.aborted) leave();
  hungUp.addEventListener("abort", leave);

  // A terminal's log is read without frames, which is how a WebSocket wants any log.
  const source = logSourceOf(deps.dataFolder, { ...container, config: { ...config, Tty: !framed } });
  const stored =
    options.logs && (stdout || stderr)
      ? deps.logs.read(source, { stdout, stderr }, hungUp).catch(ignoreKind("unsupported"))
      : undefined;
  // A failure is met again where the log is sent.
  stored?.catch(() => {});
  emitEvent(deps.events, container, "attach");

  return {
    framed,
    async serve(connection) {
      try {
        const opened = new AttachWriter(connection, { stdout, stderr, framed });
        for await (const bytes of (await stored) ?? []) await opened.sendAsIs(bytes);
        ready.resolve(opened);
        // What was waiting goes out first.
        await ready.promise;
        writer = opened;
        if (!joined) return;
        const ends = [joined.closed, left.promise];
        if (options.stdin && config.OpenStdin) ends.push(forwardStdin(deps, container, joined, connection, keys));
        else connection.resume();
        await Promise.race(ends);
      } finally {
        leave();
      }
    },
  };
}

/** Resolves when the client's input has ended the session. */
async function forwardStdin(
  deps: Deps,
  container: Container,
  joined: ConsoleConnection,
  connection: Duplex,
  keys: Buffer,
): Promise<void> {
  const { Tty, StdinOnce } = container.config;
  const write = async (bytes: Buffer) => (await joined.target)?.input?.write(bytes);
  const outcome = await forwardInput(connection, write, Tty ? keys : undefined);
  if (outcome === "detached") return emitEvent(deps.events, container, "detach");
  // Otherwise the container's input stays open for the next client, and this one has no more to wait for.
  if (!StdinOnce || Tty) return;
  const target = await joined.target;
  await target?.input?.end(target.task);
  await joined.closed;
}
