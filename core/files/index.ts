export type ContainerFiles = Record<string, never>;
