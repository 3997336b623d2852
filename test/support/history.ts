import { wallClock } from "#core/lib/syscalls/clock";
import { filtersQuery, messagesOf } from "./api-client.ts";

/** By the daemon's own clock and to the nanosecond, so that it falls between the events before and after it. */
export const now = () => `${wallClock()}`.replace(/\d{9}$/, ".$&");

/** The stored events that match. */
export const storedEvents = async (engine, filters, since = "1") =>
  messagesOf(await engine.api.get(`/events?since=${since}&until=${now()}&${filtersQuery(filters)}`));

/** The events of one container so far. */
export const eventsOf = (engine, id) => storedEvents(engine, { container: [id], type: ["container"] });

export const actionsOf = async (engine, id) => (await eventsOf(engine, id)).map(({ Action }) => Action);

/** The actions and attributes of the events that `work` causes. */
export async function eventsDuring(engine, filters, work) {
  const since = now();
  await work();
  return (await storedEvents(engine, filters, since)).map(({ Action, Actor }) => [Action, Actor.Attributes]);
}
