export type Stats = Record<string, never>;
