import { conflict } from "#core/lib/errors";
import { shortId } from "#core/lib/ids";
import type { Image } from "./image.ts";
import type { ImageStore, ImageTransaction } from "./image-store.ts";
import { isTagName, repositoryOf } from "./names.ts";

export type RemovalStep = { image: Image; untagged?: string };

interface RemovalConflict {
  reason: string;
  /** Force does not overcome it. */
  hard?: boolean;
}

/** Whether the names are one name to a user: a tag at most, and digests of the same repository. */
function isOneName(names: string[]): boolean {
  return names.filter(isTagName).length <= 1 && new Set(names.map(repositoryOf)).size <= 1;
}

/** Plans removals within one transaction of the image store, by dockerd's rules. Each sees the effect of those before it. */
export class RemovalPlan {
  /** What was untagged or deleted, in order. */
  readonly steps: RemovalStep[] = [];
  readonly #imageStore: ImageStore;
  readonly #transaction: ImageTransaction;

  constructor(imageStore: ImageStore, transaction: ImageTransaction) {
    this.#imageStore = imageStore;
    this.#transaction = transaction;
  }

  /** Takes a name from an image, and deletes the image if that was its last and nothing else needs it. */
  byName(image: Image, name: string, asked: string, { force, keepParents }: RemoveOptions): void {
    const [holder] = this.#imageStore.holdersOf(image.id);
    if (holder && !force && isOneName(this.#namesOf(image))) {
      const user = `container ${shortId(holder.containerId)} is using its referenced image ${shortId(image.id)}`;
      throw conflict(`conflict: unable to remove repository reference "${asked}" (must force) - ${user}`);
    }
    this.#untag(image, [name]);
    const siblings = this.#namesOf(image).filter((other) => repositoryOf(other) === repositoryOf(name));
    if (isTagName(name) && !siblings.some(isTagName)) this.#untag(image, siblings);
    if (this.#namesOf(image).length === 0 && !this.#conflictFor(image, force)) this.#delete(image, keepParents);
  }

  /** Deletes an image with all its names. */
  byId(image: Image, { force, keepParents }: RemoveOptions): void {
    const found = this.#conflictFor(image, force);
    if (found) {
      const remedy = found.hard ? "cannot be forced" : "must be forced";
      throw conflict(`conflict: unable to delete ${shortId(image.id)} (${remedy}) - ${found.reason}`);
    }
    this.#untag(image, this.#namesOf(image));
    this.#delete(image, keepParents);
  }

  /** Takes an image's names and deletes it, unless another is built on it. One that a container uses keeps its last tag. */
  prune(image: Image): void {
    if (this.#transaction.images.has(image.id)) return;
    if (this.#imageStore.holdersOf(image.id).length > 0) {
      const spare = this.#namesOf(image).filter(isTagName).sort().slice(0, -1);
      for (const name of spare) this.byName(image, name, name, { force: false, keepParents: true });
      return;
    }
    this.#untag(image, this.#namesOf(image));
    if (!this.#conflictFor(image, false)) this.#delete(image, false);
  }

  #namesOf({ id }: Image): string[] {
    return this.#imageStore.namesOf(id).filter((name) => !this.#transaction.names.has(name));
  }

  #conflictFor(image: Image, force: boolean): RemovalConflict | undefined {
    if (this.#imageStore.childrenOf(image.id).some(({ id }) => !this.#transaction.images.has(id))) {
      return { hard: true, reason: "image has dependent child images" };
    }
    const holders = this.#imageStore.holdersOf(image.id);
    const running = holders.find((holder) => holder.isRunning());
    if (running)
      return { hard: true, reason: `image is being used by running container ${shortId(running.containerId)}` };
    if (force) return undefined;
    if (!isOneName(this.#namesOf(image))) return { reason: "image is referenced in multiple repositories" };
    return holders[0] && { reason: `image is being used by stopped container ${shortId(holders[0].containerId)}` };
  }

  #untag(image: Image, names: string[]): void {
    for (const name of names) {
      this.#transaction.names.set(name, undefined);
      this.steps.push({ image, untagged: name });
    }
  }

  #delete(image: Image, keepParents: boolean): void {
    this.#transaction.images.set(image.id, { ...image, removed: true });
    this.steps.push({ image });
    const parent = keepParents ? undefined : this.#imageStore.find(image.parent);
    if (parent && this.#namesOf(parent).length === 0 && !this.#conflictFor(parent, false)) this.#delete(parent, false);
  }
}

export interface RemoveOptions {
  force: boolean;
  /** Leaves the unnamed images that it was built on. */
  keepParents: boolean;
}
