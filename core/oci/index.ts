export { readAccountFiles } from "./account-files.ts";
export { resolveAccount } from "./accounts.ts";
export type { Cgroup } from "./cgroups/layout.ts";
export type { Isolation, IsolationFacts, Launch, LaunchRequest, ProcessRequest } from "./contract.ts";
export { onlineCpus } from "./cpus.ts";
export { parseCounters, readKernelFile } from "./kernel-files.ts";
export { checkIsolationChoices, openIsolation } from "./open.ts";
export type { IsolationChoices } from "./options.ts";
export { MOST_PIDS } from "./resources.ts";
