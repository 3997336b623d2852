export type Volumes = Record<string, never>;
