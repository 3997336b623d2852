// Plays either a daemon that holds a listening socket until it is killed, or the standby that serves that socket.
import { once } from "node:events";
import { createServer } from "node:net";
import { pino } from "pino";
import { boundSocket, localPortOf } from "#core/linux/sockets";
import { Standby, serveStandby } from "#core/linux/standby";

const [role, folder] = process.argv.slice(2);

async function greet([{ descriptors, description }], stop) {
  const server = createServer((client) => client.write(description) && client.pipe(client));
  server.listen({ fd: descriptors[0], signal: stop });
  await once(server, "close");
}

if (role === "standby") {
  await serveStandby(folder, { port: { load: async () => greet, keepsAlive: true } });
  process.exit(0);
}
const command = [process.execPath, import.meta.filename, "standby", folder];
const standby = await Standby.open({ folder, command, log: pino() });
if (role === "first") {
  const fd = boundSocket("tcp", "127.0.0.1", 0);
  const others = Array.from({ length: 600 }, (_, key) => ({ kind: "other", key: `${key}`, descriptors: [fd] }));
  standby.hold({ kind: "port", key: "web", descriptors: [fd], description: "replaced" }, ...others);
  standby.hold({ kind: "port", key: "web", descriptors: [fd], description: "standby" });
  process.send(localPortOf(fd));
} else process.send("inherited");
process.on("disconnect", () => process.exit());
