export type { ContainerAccess } from "./contract.ts";
export type { ContainerDeps } from "./deps.ts";
export { type Container, commandOf, hasProcess, isActive, type State } from "./record.ts";
export { type Containers, openContainers } from "./service.ts";
export { LIST_FILTERS } from "./views/selection.ts";
