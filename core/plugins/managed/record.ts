import * as z from "zod";
import { StringMap } from "#core/api/common";
import { PluginConfig } from "#core/api/plugins";

/** One release of a plugin, as it is on disk. */
export interface Release {
  /** Names its folder. An upgrade fills a new one, so that the stored record switches from one whole to another. */
  readonly revision: string;
  readonly config: PluginConfig;
  /** The registry manifest in base64, exactly as it was pulled or will be pushed. Its blobs are in the folder. */
  readonly manifest: string;
  /** Where it was pulled from, or the name that it was created under. */
  readonly reference: string;
}

/** A managed plugin as it is stored, under its ID. */
export interface PluginRecord extends Release {
  readonly id: string;
  readonly name: string;
  readonly enabled: boolean;
  /** Given when it was enabled. */
  readonly timeoutSeconds?: number;
  /** What the user has set, by keys such as `env:DEBUG`. It is kept apart from the config so as to outlast upgrades. */
  readonly assigned: Readonly<Record<string, string>>;
  /** Set before its files are deleted, so that start-up finishes what a crash interrupted. */
  readonly removing?: true;
}

export const PluginRecord: z.ZodType<PluginRecord> = z.object({
  id: z.string(),
  name: z.string(),
  revision: z.string(),
  config: PluginConfig,
  manifest: z.string(),
  reference: z.string(),
  enabled: z.boolean(),
  timeoutSeconds: z.number().optional(),
  assigned: StringMap,
  removing: z.literal(true).optional(),
});

/** `volumedriver` for the type `docker.volumedriver/1.0`. */
export const capabilitiesOf = ({ Interface }: PluginConfig): string[] =>
  (Interface.Types ?? []).flatMap((type) => /^docker\.([^./]+)\/1\.0$/.exec(type)?.[1]?.toLowerCase() ?? []);
