export type { ContainerAccess, Containers } from "./contract.ts";
export type { ContainerDeps } from "./deps.ts";
export { type Container, commandOf, hasProcess, isActive, type State } from "./record.ts";
export { openContainers } from "./service.ts";
export { LIST_FILTERS } from "./views/selection.ts";
