export { connectionLimit, descriptorLimit } from "./budget.ts";
export { ConnectionLimit, type Slot } from "./connection-limit.ts";
export { FairQueue } from "./fair-queue.ts";
export { descriptorOf, SocketLimit } from "./socket-limit.ts";
