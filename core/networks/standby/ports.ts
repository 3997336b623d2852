import type { StandbyHandler } from "#core/linux/standby";
import type { HeldPortDescription } from "../ports/port-socket.ts";
import { relay } from "../ports/relay.ts";

/** Holds the published ports, and relays them to where they led last. */
export const relayPorts: StandbyHandler = async (entries, stop) => {
  const relays = entries.map(({ descriptors: [fd = -1], description }) => {
    const { transport, address, target } = description as HeldPortDescription;
    return relay(transport, fd, address, () => target);
  });
  await new Promise((resolve) => {
    stop.addEventListener("abort", () => resolve(Promise.all(relays.map((each) => each.close()))));
  });
};
