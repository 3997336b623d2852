export { readAccountFiles } from "./account-files.ts";
export { resolveAccount } from "./accounts.ts";
export type { Cgroup } from "./cgroups/layout.ts";
export type { Isolation, IsolationInfo, Launch, LaunchRequest, ProcessRequest } from "./contract.ts";
export { onlineCpus } from "./cpus.ts";
export { parseCounters, readKernelFile } from "./kernel-files.ts";
export { checkIsolationSettings, openIsolation } from "./open.ts";
export type { IsolationSettings } from "./options.ts";
export { MAX_PIDS } from "./resources.ts";
