import { Semaphore } from "#core/lib/concurrency";
import { tooLarge } from "#core/lib/errors";
import { restrainHeapGrowth } from "#core/lib/memory";
import { readAtMost } from "#core/lib/streams";
import { ownSlowTurn } from "./slices.ts";

const SMALL_BYTES = 64 * 1024;
const AT_ONCE = { fromOneSource: 3, inAll: 9 };
const MAX_WAITING_FOR_ONE_SOURCE = 256;
/** How long an input may take to arrive while others wait for its slot. */
const ARRIVAL_TIMEOUT_MS = 10_000;

const allSlots = new Semaphore(() => AT_ONCE.inAll);
const slotsBySource = new Map<string, Semaphore>();

interface InputLimit {
  /** Names the sender. One that floods waits behind itself. */
  source: string;
  maxBytes: number;
  tooLarge(): Error;
}

/**
 * Reads an input into memory and decodes it. A large one is read only once it has a slot, which it keeps until it is
 * decoded, so that many at once do not add up. After a failure the caller closes or drains the input.
 */
export async function readInput<Result>(
  chunks: AsyncIterable<Uint8Array>,
  limit: InputLimit,
  decode: (bytes: Buffer) => Result | Promise<Result>,
): Promise<Result> {
  using held = new DisposableStack();
  const arrival = Promise.withResolvers<Buffer>();
  async function* withSlot() {
    let size = 0;
    for await (const chunk of chunks) {
      if (held.disposed) return;
      if (size <= SMALL_BYTES && size + chunk.length > SMALL_BYTES) await takeSlot(limit.source, held, arrival.reject);
      size += chunk.length;
      yield chunk;
    }
  }
  readAtMost(withSlot(), limit.maxBytes, limit.tooLarge).then(arrival.resolve, arrival.reject);
  const bytes = await arrival.promise;
  if (bytes.length > SMALL_BYTES) await ownSlowTurn();
  return await decode(bytes);
}

async function takeSlot(source: string, held: DisposableStack, onTooSlow: (error: Error) => void): Promise<void> {
  const slots = slotsBySource.get(source) ?? new Semaphore(() => AT_ONCE.fromOneSource);
  if (slots.waiting >= MAX_WAITING_FOR_ONE_SOURCE) {
    throw tooLarge(`${slots.waiting} other inputs of over ${SMALL_BYTES} bytes are waiting to be read: try again`);
  }
  slotsBySource.set(source, slots);
  held.defer(() => slots.isIdle && slotsBySource.get(source) === slots && slotsBySource.delete(source));
  held.use(await slots.acquire());
  held.use(await allSlots.acquire());
  restrainHeapGrowth();
  const checkArrival = () => {
    if (slots.waiting + allSlots.waiting === 0) return;
    onTooSlow(tooLarge(`an input of over ${SMALL_BYTES} bytes did not arrive in ${ARRIVAL_TIMEOUT_MS / 1000} s`));
  };
  held.adopt(setInterval(checkArrival, ARRIVAL_TIMEOUT_MS), clearInterval);
}
