// What the standby process does for networks while no daemon runs.
export { serveDns } from "./dns.ts";
export { relayPorts } from "./ports.ts";
