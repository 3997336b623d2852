import { closeSync, openSync } from "node:fs";
import { lockOrClose } from "../flock.ts";
import type { HeldEntry } from "./contract.ts";
import { MAX_DESCRIPTORS, MAX_TEXT_BYTES, peekMessages, type QueuedMessage } from "./descriptor-queue.ts";

const LOCK_TIMEOUT_MS = 2000;

/** A message has a line for each of its entries, and their descriptors in the same order. */
type Line = [kind: string, key: string, descriptors: number, description: unknown];

export const idOf = (kind: string, key: string) => `${kind}/${key}`;

export function encodeEntry({ kind, key, descriptors, description }: HeldEntry): QueuedMessage {
  const text = `${JSON.stringify([kind, key, descriptors.length, description] satisfies Line)}\n`;
  if (descriptors.length > MAX_DESCRIPTORS || Buffer.byteLength(text) > MAX_TEXT_BYTES) {
    throw new Error(`${idOf(kind, key)} is too large to be held`);
  }
  return { text, descriptors };
}

/** Joins entries into as few messages as can carry them. */
export function* packed(entries: Iterable<QueuedMessage>): Generator<QueuedMessage> {
  let [text, bytes, descriptors] = ["", 0, [] as number[]];
  for (const entry of entries) {
    const more = Buffer.byteLength(entry.text);
    if (bytes + more > MAX_TEXT_BYTES || descriptors.length + entry.descriptors.length > MAX_DESCRIPTORS) {
      yield { text, descriptors };
      [text, bytes, descriptors] = ["", 0, []];
    }
    text += entry.text;
    bytes += more;
    descriptors.push(...entry.descriptors);
  }
  if (text) yield { text, descriptors };
}

/** Copies what a dead daemon's queue holds. A lock on `folder` keeps a standby and a daemon from doing so at once. */
export async function readEntries(folder: string, queue: number): Promise<Map<string, HeldEntry>> {
  const lock = openSync(folder, "r");
  if (!(await lockOrClose(lock, LOCK_TIMEOUT_MS))) throw new Error(`another process keeps ${folder} locked`);
  try {
    const entries = new Map<string, HeldEntry>();
    for (const entry of peekMessages(queue).flatMap(decodeMessage)) {
      const id = idOf(entry.kind, entry.key);
      for (const replaced of entries.get(id)?.descriptors ?? []) closeSync(replaced);
      entries.set(id, entry);
    }
    return entries;
  } finally {
    closeSync(lock);
  }
}

function decodeMessage({ text, descriptors }: QueuedMessage): HeldEntry[] {
  const left = [...descriptors];
  return text
    .trimEnd()
    .split("\n")
    .map((line) => {
      const [kind, key, count, description]: Line = JSON.parse(line);
      return { kind, key, descriptors: left.splice(0, count), description };
    });
}
