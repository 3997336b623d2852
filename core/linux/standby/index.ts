export type { DescriptorStore, HeldEntry, StandbyHandler } from "./contract.ts";
export { serveStandby } from "./serve.ts";
export { Standby } from "./standby.ts";
