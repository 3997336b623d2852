import { isDeepStrictEqual } from "node:util";
import type { Descriptor } from "#core/lib/syscalls/descriptors";
import { readAttribute } from "#core/lib/syscalls/files";
import type { Change } from "../contract.ts";
import { entryOf, FOLDER, namesIn, openIn, type Pinned, pinChild, type Root } from "./root.ts";
import { timeSliceIsOver } from "./time-slice.ts";
import { checkDepth } from "./walk.ts";

/** One path's folder on each side. `touched` is the folder of the upper layer, or true if anything may differ. */
interface Sides {
  before?: Descriptor;
  after: Descriptor;
  touched: Descriptor | true;
}

const BATCH = 2000;

/** How an overlay differs from what lies below it. Its upper layer says which folders are worth a look. */
export function* compare(after: Root, before: Root, upper: Root): Generator<Change[], void> {
  const changes: Change[] = [];
  /** The folders above the current place that have not changed themselves. One counts as modified if its content is. */
  const unreported: string[] = [];
  const report = (path: string, kind: Change["kind"]) => {
    for (const folder of unreported.splice(0)) changes.push({ path: folder, kind: "modified" });
    changes.push({ path, kind });
  };
  const comparable = (root: Root, pinned: Pinned) => {
    const entry = entryOf(root, "", pinned);
    return entry.type === "folder" ? { ...entry, size: 0, modified: 0n } : entry;
  };

  function* visit(folder: string, sides: Sides, depth: number): Generator<Change[], void> {
    checkDepth(depth, folder);
    for (const name of new Set([...namesIn(sides.after), ...(sides.before ? namesIn(sides.before) : [])])) {
      if (changes.length >= BATCH || timeSliceIsOver()) yield changes.splice(0);
      const path = `${folder}/${name}`;
      using now = pinChild(sides.after, name);
      using then = sides.before && pinChild(sides.before, name);
      if (!now) {
        if (then) report(path, "deleted");
        continue;
      }
      using written = sides.touched === true ? undefined : pinChild(sides.touched, name);
      if (then && !written && sides.touched !== true) continue;

      if (!then) report(path, "added");
      else if (!isDeepStrictEqual(comparable(after, now), comparable(before, then))) report(path, "modified");
      else unreported.push(path);
      if (now.stats.isDirectory()) {
        // A renamed folder keeps its content in the lower layers, under its old name.
        const touched = written && !readAttribute(written.file, "trusted.overlay.redirect") ? written.file : true;
        yield* visit(
          path,
          { before: then?.stats.isDirectory() ? then.file : undefined, after: now.file, touched },
          depth + 1,
        );
      }
      if (unreported.at(-1) === path) unreported.pop();
    }
  }

  using now = openIn(after, "/", FOLDER);
  using then = openIn(before, "/", FOLDER);
  using touched = openIn(upper, "/", FOLDER);
  yield* visit("", { before: then, after: now, touched }, 1);
  yield changes;
}
