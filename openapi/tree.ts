export type Json = Record<string, unknown>;

export const isObject = (value: unknown): value is Json => typeof value === "object" && value !== null;

/** Calls `visit` with every object and array in a JSON value, outermost first. */
export function forEachNode(node: unknown, visit: (node: Json) => void): void {
  if (!isObject(node)) return;
  visit(node);
  for (const child of Object.values(node)) forEachNode(child, visit);
}
