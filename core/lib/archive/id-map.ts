import { invalid } from "#core/lib/errors";
import type { IdMap, IdRange, Owner } from "./contract.ts";

/** What the kernel shows for an owner that a user namespace does not map. */
const NOBODY = 65534;

function shift(id: number, ranges: readonly IdRange[], from: keyof IdRange, to: keyof IdRange): number | undefined {
  const range = ranges.find((candidate) => id >= candidate[from] && id < candidate[from] + candidate.size);
  return range && id - range[from] + range[to];
}

export function ownerOnHost({ uid, gid }: Owner, ids: IdMap | undefined): Owner {
  if (!ids) return { uid, gid };
  const hostUid = shift(uid, ids.uids, "containerID", "hostID");
  const hostGid = shift(gid, ids.gids, "containerID", "hostID");
  if (hostUid === undefined || hostGid === undefined)
    throw invalid(`owner ${uid}:${gid} cannot be mapped to a host ID`);
  return { uid: hostUid, gid: hostGid };
}

export function ownerInContainer({ uid, gid }: Owner, ids: IdMap | undefined): Owner {
  if (!ids) return { uid, gid };
  return {
    uid: shift(uid, ids.uids, "hostID", "containerID") ?? NOBODY,
    gid: shift(gid, ids.gids, "hostID", "containerID") ?? NOBODY,
  };
}
