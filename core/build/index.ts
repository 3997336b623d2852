export type Builder = Record<string, never>;
