export type { Authorizer, AuthzRequest, PluginDeps } from "./contract.ts";
export { pluginMayExist } from "./discovery.ts";
export { localNameOf } from "./names.ts";
export { Plugins } from "./plugins.ts";
