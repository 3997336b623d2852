export type Plugins = Record<string, never>;
