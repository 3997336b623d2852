export type { Authorizer, Exchange, PluginDeps } from "./contract.ts";
export { mayExist } from "./discovery.ts";
export { localNameOf } from "./names.ts";
export { Plugins } from "./plugins.ts";
