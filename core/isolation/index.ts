export type { Cgroup } from "./cgroups/layout.ts";
export type { Isolation, IsolationFacts, Launch, LaunchRequest, ProcessRequest } from "./contract.ts";
export { parseCounters, readKernelFile } from "./kernel-files.ts";
export { checkIsolationOptions, openIsolation } from "./open.ts";
export type { IsolationOptions } from "./options.ts";
