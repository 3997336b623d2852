import type { Process } from "#core/containerd";
import type { OutputListener } from "#core/logs";
import type { StdinFifo } from "../stdin-fifo.ts";

/** The receiving end of what a client types. */
export interface InputTarget {
  id: string;
  task: Process;
  input?: StdinFifo;
}

interface Client {
  output: OutputListener;
  /** Resolves with the run that the client's input goes to, or with nothing if none came. */
  target: PromiseWithResolvers<InputTarget | undefined>;
  closed: PromiseWithResolvers<void>;
}

export interface ConsoleConnection extends Disposable {
  target: Promise<InputTarget | undefined>;
  /** Resolves after the run's last output, when a start fails, or when the container is removed. */
  closed: Promise<void>;
}

/** Who is attached to which container. A client can join before the start, and then misses nothing. */
export class Consoles {
  readonly #clients = new Map<string, Set<Client>>();
  readonly #targets = new Map<string, InputTarget>();

  join(id: string, output: OutputListener): ConsoleConnection {
    const client: Client = { output, target: Promise.withResolvers(), closed: Promise.withResolvers() };
    const clients = this.#clients.get(id) ?? new Set();
    this.#clients.set(id, clients.add(client));
    if (this.#targets.has(id)) client.target.resolve(this.#targets.get(id));
    return {
      target: client.target.promise,
      closed: client.closed.promise,
      [Symbol.dispose]: () => {
        clients.delete(client);
        if (clients.size === 0 && this.#clients.get(id) === clients) this.#clients.delete(id);
      },
    };
  }

  /** The slowest client sets the pace, so that none loses bytes and memory stays bounded. */
  listenerFor(id: string): OutputListener {
    return (stream, chunk) => {
      const clients = this.#clients.get(id);
      if (!clients) return undefined;
      const behind = Array.from(clients, ({ output }) => output(stream, chunk)).filter((wait) => wait !== undefined);
      return behind.length > 0 ? Promise.all(behind).then(() => {}) : undefined;
    };
  }

  opened(target: InputTarget): void {
    this.#targets.set(target.id, target);
    for (const client of this.#clients.get(target.id) ?? []) client.target.resolve(target);
  }

  close(id: string): void {
    for (const client of this.#clients.get(id) ?? []) {
      client.target.resolve(undefined);
      client.closed.resolve();
    }
    this.#clients.delete(id);
    this.#targets.delete(id);
  }
}
