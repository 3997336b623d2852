import type { IncomingMessage, ServerResponse } from "node:http";

const SILENCE_MS = 5_000;
const LONGEST_MS = 30_000;

/**
 * Discards what is left of a request that was answered early. Many clients read nothing until they have written
 * everything, and closing on them would show a broken pipe in place of the reason for the refusal.
 */
export function lingerAfterReply(request: IncomingMessage, response: ServerResponse): void {
  const { socket } = request;
  // Ahead of Node's own listener, which closes a connection that is not kept alive.
  response.prependOnceListener("finish", () => {
    if (request.complete || socket.destroyed) return;
    const { destroySoon } = socket;
    let closeWanted = false;
    socket.destroySoon = () => {
      closeWanted = true;
    };
    const [silence, longest] = [SILENCE_MS, LONGEST_MS].map((ms) => setTimeout(() => socket.destroy(), ms).unref());
    const stop = () => {
      clearTimeout(silence);
      clearTimeout(longest);
      socket.off("close", stop);
      socket.destroySoon = destroySoon;
      if (closeWanted) socket.destroySoon();
    };
    socket.once("close", stop);
    // Whoever was reading has given up, and would hold the flow back.
    request.unpipe().removeAllListeners("readable");
    request.once("end", stop).on("data", () => silence?.refresh());
    request.resume();
  });
}
