export type { ContainerNetworking, ContainerNetworking as Networks, Member, NameFiles, Sandbox } from "./contract.ts";
