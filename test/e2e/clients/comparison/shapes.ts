/** These say how bytes travel, and no client's code sees them. */
const TRANSPORT_HEADERS = new Set(["date", "connection", "keep-alive", "content-length", "transfer-encoding"]);
/** These must be there, but name a build or a moment. */
const VARYING_HEADERS = new Set(["server", "x-docker-container-path-stat", "sec-websocket-accept"]);

/** Replaces what each engine makes up for itself: digests, IDs and swarm IDs. */
export const withoutIds = (text) => text.replace(/\b([0-9a-f]{64}|[0-9a-z]{25})\b/g, "<id>");

function kindOf(value) {
  if (value === null || value === "" || typeof value === "boolean") return JSON.stringify(value);
  return Array.isArray(value) ? "array" : typeof value;
}

/** A reply as a map from places, such as `body.Mounts[].Name`, to the kinds of value found there. */
function shapeOf({ status, headers, bytes, values }) {
  const shape = new Map();
  const note = (place, kind) => shape.set(place, (shape.get(place) ?? new Set()).add(kind));
  const walk = (place, value) => {
    note(place, kindOf(value));
    if (Array.isArray(value)) for (const item of value) walk(`${place}[]`, item);
    else if (typeof value === "object" && value !== null) {
      for (const [key, item] of Object.entries(value)) walk(`${place}.${withoutIds(key)}`, item);
    }
  };

  note("status", status);
  for (const [name, value] of Object.entries(headers)) {
    if (!TRANSPORT_HEADERS.has(name)) note(`header ${name}`, VARYING_HEADERS.has(name) ? "set" : withoutIds(value));
  }
  const type = headers["content-type"] ?? "";
  if (values) for (const value of values) walk("body", value);
  else if (bytes.length > 0)
    note("body", type.startsWith("application/vnd.docker.") ? JSON.stringify(bytes.toString()) : "bytes");
  return new Map(Array.from(shape, ([place, kinds]) => [place, [...kinds].sort().join("|")]));
}

/** One line for each place at which two replies' shapes differ, leaving out the places inside such a place. */
export function differencesBetween(...replies) {
  const [ours, theirs] = replies.map(shapeOf);
  const differs = (place) => ours.get(place) !== theirs.get(place);
  // Replies with different statuses have nothing else in common.
  const places = differs("status") ? ["status"] : [...new Set([...ours.keys(), ...theirs.keys()])].filter(differs);
  const isInside = (place, outer) => place.startsWith(`${outer}.`) || place.startsWith(`${outer}[]`);
  return places
    .filter((place) => !places.some((outer) => isInside(place, outer)))
    .map((place) => `${place}: davit ${ours.get(place) ?? "absent"}, dockerd ${theirs.get(place) ?? "absent"}`);
}
