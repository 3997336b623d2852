import type { StateDraft } from "../state/draft.ts";
import { createNetwork, removeNetwork } from "./networks.ts";
import { demoteOthers, type Leadership, removeNode, updateNode } from "./nodes.ts";
import { createFile, removeFile, updateFile } from "./secrets-and-configs.ts";
import { createService, removeService, updateService } from "./services.ts";
import { updateSwarm } from "./swarm.ts";

/** The changes that users ask for. Any manager takes them and passes them, as JSON, to the leader, which runs them. */
const COMMANDS = {
  createFile,
  updateFile,
  removeFile,
  createNetwork,
  removeNetwork,
  updateNode,
  removeNode,
  demoteOthers,
  createService,
  updateService,
  removeService,
  updateSwarm,
};

export type CommandName = keyof typeof COMMANDS;
export type ArgumentsOf<Name extends CommandName> = Parameters<(typeof COMMANDS)[Name]>[1];
export type ResultOf<Name extends CommandName> = ReturnType<(typeof COMMANDS)[Name]>;

type Command = (draft: StateDraft, given: never, leadership: Leadership) => unknown;

export const commandNamed = (name: string): Command | undefined =>
  new Map<string, Command>(Object.entries(COMMANDS)).get(name);
