export type { Isolation, Launch, LaunchRequest, ProcessRequest } from "./contract.ts";
