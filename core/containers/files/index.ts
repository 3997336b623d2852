export { ContainerFiles } from "./container-files.ts";
