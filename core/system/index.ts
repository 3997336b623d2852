export type System = Record<string, never>;
