import { rawSession } from "../../../support/raw-session.ts";
import { shapeOf, withoutIds } from "./shapes.ts";

export const filters = (values) => `filters=${encodeURIComponent(JSON.stringify(values))}`;

/** Tells a story to one engine at one API version. Gives a map from each request to the shape of its reply. */
export async function transcriptOf(story, engine, version) {
  const transcript = new Map();
  function record(request, reply) {
    const label = withoutIds(decodeURIComponent(request)).replace(/\b(version|since|until)=[\d.]+/g, "$1=<n>");
    let key = label;
    for (let repeat = 2; transcript.has(key); repeat++) key = `${label} #${repeat}`;
    transcript.set(key, shapeOf(reply));
    return reply;
  }

  /** `request` is a method and a path, and may go on with a few words that tell it from others like it. */
  async function ask(request, body, headers) {
    const [method, path] = request.split(" ");
    return record(request, await engine.api.send(method, `/v${version}${path}`, body, headers));
  }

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

  await story.tell(ask, engine, version);
  return transcript;
}
