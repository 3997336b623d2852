import { Expander, type FromInstruction, suggestionFor } from "#core/builder/dockerfile";
import { invalid, messageOf } from "#core/lib/errors";
import { formatPlatform, HOST_PLATFORM, type Platform, parsePlatform } from "#core/registry";
import type { BuildOptions, BuildRequest } from "../request.ts";
import type { BuildArgs } from "./args.ts";
import { type BuildPlatform, type ImageState, stateOn } from "./state.ts";

const OS_VERSION = /(?<=^[\w-]+)\(([\w.-]*)\)(?=\/|$)/;

/** BuildKit also reads a version of the system, as in `windows(10.0.17763)/amd64`. */
export function parseBuildPlatform(text: string): BuildPlatform {
  return { ...parsePlatform(text.replace(OS_VERSION, "")), osVersion: OS_VERSION.exec(text)?.[1] || undefined };
}

export const formatBuildPlatform = ({ os, osVersion, ...rest }: BuildPlatform): string =>
  formatPlatform({ ...rest, os: osVersion ? `${os}(${osVersion})` : os });

/** Undefined if the client names none. */
export const targetPlatformOf = ({ platform }: Pick<BuildOptions, "platform">): BuildPlatform | undefined =>
  platform ? parseBuildPlatform(platform) : undefined;

/** The platform to look a stage's base up for. */
export function basePlatformOf(from: FromInstruction, request: BuildRequest, args: BuildArgs): Platform | undefined {
  if (!from.platform) return targetPlatformOf(request);
  let unset = "";
  const noteUnset = (name: string) => {
    if (!args.globals.has(name)) unset = name;
  };
  const text = new Expander(args.globals, request.dockerfile.escape).observed(noteUnset).word(from.platform);
  const advice = () => (unset ? suggestionFor(unset, args.globals.keys()) : "");
  if (!text) throw invalid(`empty platform value from expression ${from.platform}${advice()}`);
  try {
    return parseBuildPlatform(text);
  } catch (error) {
    throw invalid(`failed to parse platform ${from.platform}: ${messageOf(error)}${advice()}`);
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
export function imagePlatformOf(request: BuildOptions, built: BuildPlatform): BuildPlatform {
  if (request.isClassic) return built;
  const [target, normalized] = [targetPlatformOf(request), { ...built, ...parsePlatform(formatPlatform(built)) }];
  if (!target) return normalized;
  const isSame = target.os === normalized.os && target.architecture === normalized.architecture;
  const inherited = isSame ? normalized : target;
  return {
    ...target,
    variant: target.variant ?? inherited.variant,
    osVersion: target.osVersion ?? inherited.osVersion,
  };
}
