export type { DescriptorStore, HeldEntry, StandbyHandler } from "./contract.ts";
export { processEntry, waitForProcesses } from "./processes.ts";
export { serveStandby } from "./serve.ts";
export { Standby } from "./standby.ts";
