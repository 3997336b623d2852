export type { Authorizer, Exchange, PluginsSetup } from "./contract.ts";
export { mayExist } from "./discovery.ts";
export { localNameOf } from "./names.ts";
export { Plugins } from "./plugins.ts";
