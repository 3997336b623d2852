import { clusterSettings } from "./cluster.ts";
import { daemonSettings } from "./daemon.ts";
import type { Setting, ValuesOf } from "./define.ts";
import { imageSettings } from "./images.ts";
import { isolationSettings } from "./isolation.ts";
import { listeningSettings } from "./listening.ts";
import { logSettings } from "./logs.ts";
import { networkSettings } from "./networks.ts";
import { pluginSettings } from "./plugins.ts";

/** By their headings in `--help`. */
export const GROUPS = {
  Daemon: daemonSettings,
  Listening: listeningSettings,
  Images: imageSettings,
  Networks: networkSettings,
  "Container logs": logSettings,
  Isolation: isolationSettings,
  Plugins: pluginSettings,
  Cluster: clusterSettings,
};

type Group = (typeof GROUPS)[keyof typeof GROUPS];
type Intersection<Union> = (Union extends unknown ? (member: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;
type ValuesOfEach<Each> = Each extends Group ? ValuesOf<Each["settings"]> : never;

/** The values of every group, by their keys in daemon.json. */
export type Settings = Intersection<ValuesOfEach<Group>>;

export const SETTINGS: ReadonlyMap<string, Setting> = new Map(
  Object.values(GROUPS).flatMap(({ settings }) => Object.entries<Setting>(settings)),
);

export const flagOf = (key: string) => `--${SETTINGS.get(key)?.flag ?? key}`;
