export type Cluster = Record<string, never>;
