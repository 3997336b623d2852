/** The container that a network, PID or IPC mode such as `container:web` names. */
export const joinedContainer = (mode: string): string | undefined => /^container:(.+)$/s.exec(mode)?.[1];
