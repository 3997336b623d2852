/** The events of one container so far. */
export async function eventsOf(engine, id) {
  const filters = encodeURIComponent(JSON.stringify({ container: [id], type: ["container"] }));
  const { text } = await engine.api.get(`/events?since=1&until=${(Date.now() + 1) / 1000}&filters=${filters}`);
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

export const actionsOf = async (engine, id) => (await eventsOf(engine, id)).map(({ Action }) => Action);
