import { until } from "../../../support/host.ts";
import { rawSession } from "../../../support/raw-session.ts";
import { withoutIds } from "./shapes.ts";

/** dockerd's lists show an exit, and the loss of the address, a moment after a wait has ended. */
export const untilListedAsExited = (engine) =>
  until("the exit", async () => {
    const [{ State, NetworkSettings }] = (await engine.api.get("/containers/json?limit=1")).body;
    return State === "exited" && !NetworkSettings.Networks.bridge.IPAddress;
  });

/** The one value of a JSON reply, or all those of a stream. */
function jsonValuesOf({ headers, bytes }) {
  if (!headers["content-type"]?.startsWith("application/json") || bytes.length === 0) return undefined;
  return `${bytes}`
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

/** Tells a story to one engine at one API version. Gives a map from each request to its reply. */
export async function transcriptOf(story, engine, version) {
  const transcript = new Map();
  function record(request, reply) {
    const label = withoutIds(decodeURIComponent(request)).replace(/\b(version|since|until)=[\d.]+/g, "$1=<n>");
    let key = label;
    for (let repeat = 2; transcript.has(key); repeat++) key = `${label} #${repeat}`;
    transcript.set(key, { ...reply, values: jsonValuesOf(reply) });
    return reply;
  }

  function send(request, body, headers) {
    const [method, path] = request.split(" ");
    return engine.api.send(method, `/v${version}${path}`, body, headers);
  }

  /** `request` is a method and a path, and may go on with a few words that tell it from others like it. */
  const ask = async (request, body, headers) => record(request, await send(request, body, headers));

  /** For a request that background work can get in the way of: `attempt` gives its words anew until a reply is fair. */
  ask.persistently = async (attempt, isFair) => {
    const { request, reply } = await until("a fair reply", async () => {
      const [request, body] = await attempt();
      const reply = await send(request, body);
      return isFair(reply) && { request, reply };
    });
    record(request, reply);
  };

  /** For replies that never end: compares the status and headers. */
  ask.head = async (request, headers) => {
    const [method, path] = request.split(" ");
    const response = await engine.api.open(method, `/v${version}${path}`, undefined, headers);
    response.on("error", () => {}).destroy();
    record(request, { status: response.statusCode, headers: response.headers, bytes: Buffer.alloc(0) });
  };

  /** Asks for the connection to be taken over, and unless `headOnly` reads it to its end. */
  ask.upgrade = async (request, { headOnly = false, ...options } = {}) => {
    const [method, path] = request.split(" ");
    const session = await rawSession(engine, `/v${version}${path}`, { method, ...options });
    if (!headOnly) await session.ended;
    session.socket.destroy();
    const [first, ...lines] = session.head.trim().split("\r\n");
    const fields = lines.map((line) => line.split(": ")).map(([name, value]) => [name.toLowerCase(), value]);
    const bytes = headOnly ? Buffer.alloc(0) : session.bytes();
    record(`${request} upgraded`, { status: Number(first.split(" ")[1]), headers: Object.fromEntries(fields), bytes });
  };

  await story.tell(ask, engine);
  return transcript;
}
