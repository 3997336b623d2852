export type { ContainerAccess, ContainerAccess as Containers } from "./contract.ts";
export { type Container, commandOf, hasProcess, isActive, type State } from "./record.ts";
