import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { useEngine } from "../../support/engine.ts";

const engine = useEngine({ pull: false });

test("each progress message is an HTTP chunk of its own", async () => {
  const socket = connect(engine.socket);
  socket.write(
    "POST /images/create?fromImage=busybox&tag=latest HTTP/1.1\r\nHost: engine\r\nConnection: close\r\n\r\n",
  );
  const reply = await text(socket);
  const chunks = [];
  for (let at = reply.indexOf("\r\n\r\n") + 4, size = 1; size > 0; ) {
    const start = reply.indexOf("\r\n", at) + 2;
    size = Number.parseInt(reply.slice(at, start), 16);
    if (size > 0) chunks.push(reply.slice(start, start + size));
    at = start + size + 2;
  }
  expect(chunks.map((chunk) => JSON.parse(chunk).status)).toContain("Pull complete");
});
