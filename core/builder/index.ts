import type { Builder, BuilderOptions } from "./builder.ts";

export { hasLeftovers } from "./interrupted-builds.ts";
export type { Builder };

/** The builder's code loads only now. */
export async function openBuilder(options: BuilderOptions): Promise<Builder> {
  return (await import("./builder.ts")).Builder.open(options);
}
