import { Expander, type FromInstruction } from "#core/builder/dockerfile";
import { invalid, withContext } from "#core/lib/errors";
import { formatPlatform, HOST_PLATFORM, type Platform, parsePlatform } from "#core/registry";
import type { BuildOptions, BuildRequest } from "../request.ts";
import type { BuildArgs } from "./args.ts";
import { type ImageState, stateOn } from "./state.ts";

/** Undefined if the client names none. */
export const targetPlatformOf = ({ platform }: BuildOptions): Platform | undefined =>
  platform ? parsePlatform(platform) : undefined;

/** The platform to look a stage's base up for. */
export function basePlatformOf(from: FromInstruction, request: BuildRequest, args: BuildArgs): Platform | undefined {
  if (!from.platform) return targetPlatformOf(request);
  const text = new Expander(args.globals, request.dockerfile.escape).word(from.platform);
  if (!text) throw invalid(`empty platform value from expression ${from.platform}`);
  try {
    return parsePlatform(text);
  } catch (error) {
    throw withContext(`failed to parse platform ${from.platform}`, error);
  }
}

/** The start of a stage on `scratch`. Only the classic builder heeds `FROM --platform` for it. */
export function emptyState(request: BuildOptions, asked: Platform | undefined): ImageState {
  const state = stateOn();
  state.platform = (request.isClassic ? asked : targetPlatformOf(request)) ?? HOST_PLATFORM;
  if (request.isClassic) state.config.WorkingDir = "";
  return state;
}

/** BuildKit marks an image with the platform that was asked for, whatever its last stage stands on. */
export function imagePlatformOf(request: BuildOptions, built: Platform): Platform {
  if (request.isClassic) return built;
  const [target, normalized] = [targetPlatformOf(request), parsePlatform(formatPlatform(built))];
  const keepsVariant =
    target?.os === normalized.os && target.architecture === normalized.architecture && !target.variant;
  return !target || keepsVariant ? normalized : target;
}
