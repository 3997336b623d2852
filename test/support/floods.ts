import { spawn } from "node:child_process";
import { once } from "node:events";

// Each runs in a process of its own, until the result is disposed of. `prefix` can put it in another network namespace.

async function flood(script, settings, prefix) {
  const source = `const settings = ${JSON.stringify(settings)}; process.stdin.on("end", process.exit).resume(); ${script}`;
  const [program, ...args] = [...prefix, process.execPath, "-e", source];
  const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "exit");
  await Promise.race([once(child.stdout, "data"), exited.then(() => Promise.reject(new Error("the flood ended")))]);
  return {
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}

/**
 * Opens `count` connections, sends `text` and then `padding` letters on each, and never reads. `to` is what
 * `net.connect` takes. Resolves once each has been made or refused.
 */
export function holdConnections(to, count, { text = "", padding = 0, prefix = [] } = {}) {
  const script = `(async () => {
    const bytes = Buffer.from(settings.text + "a".repeat(settings.padding));
    globalThis.held = [];
    for (let made = 0; made < settings.count; made++) {
      const socket = net.connect(settings.to).pause();
      held.push(socket);
      await new Promise((done) => socket.on("connect", done).on("error", done));
      socket.write(bytes);
    }
    console.log("held");
  })()`;
  return flood(script, { to, count, text, padding }, prefix);
}

/** Sends one datagram over and over to an IPv4 or IPv6 address, from `sockets` ports. */
export function sendDatagrams({ host, port }, bytes, { sockets = 1, prefix = [] } = {}) {
  const script = `
    const { host, port, hex, sockets } = settings;
    const all = Array.from({ length: sockets }, () => dgram.createSocket(host.includes(":") ? "udp6" : "udp4"));
    const bytes = Buffer.from(hex, "hex");
    const round = () => Promise.all(all.map((socket) => new Promise((sent) => socket.send(bytes, port, host, sent))));
    const again = () => setImmediate(() => round().then(again));
    round().then(() => console.log("sending")).then(again);`;
  return flood(script, { host, port, hex: Buffer.from(bytes).toString("hex"), sockets }, prefix);
}
