import { once } from "node:events";
import type { StandbyHandler } from "#core/linux/standby";

/** Keeps the FIFOs open. The kernel drops a FIFO's contents when its last holder leaves. */
export const saveOutput: StandbyHandler = async (_, stop) => {
  await once(stop, "abort");
};
