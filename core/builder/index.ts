import type { Builder, BuilderDeps } from "./builder.ts";

export { hasInterruptedBuilds } from "./interrupted-builds.ts";
export type { Builder };

/** The builder's code loads only now. */
export async function openBuilder(options: BuilderDeps): Promise<Builder> {
  return (await import("./builder.ts")).Builder.open(options);
}
