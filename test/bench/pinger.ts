// pinger SOCKET: pings on new connections until its input ends, and prints the figures as JSON. It is a process of its own,
// so that neither the load's work nor its share of connections counts against it.
import { text } from "node:stream/consumers";
import { apiClient } from "../support/api-client.ts";
import { pingsDuring } from "./timing.ts";

const api = apiClient(process.argv[2]);
await api.get("/_ping");
console.log();
console.log(JSON.stringify(await pingsDuring({ api }, () => text(process.stdin))));
