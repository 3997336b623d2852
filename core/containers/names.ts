import { randomInt } from "node:crypto";
import { invalid } from "#core/lib/errors";

const MAX_NAME_LENGTH = 1024;

const ADJECTIVES = `able amber brave breezy bright brisk calm clever coastal coral daring deep eager early fair fleet
  foggy gentle golden hardy hearty jolly keen lively lucky merry misty nimble northern polar proud quick quiet ready
  rolling salty serene silver snug southern steady stout sunny swift tidal tidy trim trusty warm windy`.split(/\s+/);
const NOUNS = `anchor atoll barge beacon berth bollard bowline buoy capstan clipper compass cove cutter dinghy dolphin
  estuary fathom ferry fjord galley gannet halyard harbor hawser helm heron jetty keel ketch lagoon lantern marlin mast
  narwhal otter pennant petrel puffin quay reef rudder schooner sextant skiff sloop tern tiller wharf winch yawl`.split(
  /\s+/,
);

/** A name such as `brisk_puffin`, with a number when the plain ones keep being taken. */
export function generateName(isTaken: (name: string) => boolean): string {
  for (let attempt = 0; ; attempt++) {
    const words = `${ADJECTIVES[randomInt(ADJECTIVES.length)]}_${NOUNS[randomInt(NOUNS.length)]}`;
    const name = attempt < 4 ? words : `${words}${randomInt(10 * attempt)}`;
    if (!isTaken(name)) return name;
  }
}

/** Checks a name that a user chose, and returns it without its optional leading slash. */
export function validateName(given: string): string {
  if (given.length > MAX_NAME_LENGTH)
    throw invalid(`Invalid container name: longer than ${MAX_NAME_LENGTH} characters`);
  if (!/^\/?[a-zA-Z0-9][a-zA-Z0-9_.-]+$/.test(given)) {
    throw invalid(`Invalid container name (${given}), only [a-zA-Z0-9][a-zA-Z0-9_.-] are allowed`);
  }
  return given.replace(/^\//, "");
}
