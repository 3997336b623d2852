import { createSocket } from "node:dgram";
import { writeFileSync, writeSync } from "node:fs";
import { createServer, Socket } from "node:net";
import dns from "dns-packet";
import { expect } from "vitest";
import { NetNamespace } from "#core/linux/net-namespace";
import { boundSocket, connectedSocket } from "#core/linux/sockets";
import { SLEEPER } from "../../support/engine.ts";
import { run, scratchFolder } from "../../support/host.ts";

/** How long silence must last to count as a dropped packet. Each such check has a twin that gets through. */
const SILENCE_MS = 400;
const TIMEOUT_MS = 10_000;

/** A network namespace in which the test itself opens sockets: the host, the LAN or a container. */
export class TestNamespace {
  constructor(path) {
    this.path = path;
  }

  /** The namespace is held only meanwhile, so that it can end with its container. */
  #inside(open) {
    if (!this.path) return open();
    const namespace = NetNamespace.open(this.path);
    try {
      return namespace.enter(open);
    } finally {
      void namespace.close();
    }
  }

  run(...command) {
    return this.path ? run("nsenter", [`--net=${this.path}`, ...command]) : run(command[0], command.slice(1));
  }

  /** Answers each connection or datagram, by default with the address that it came from. Gives a way to stop. */
  serve(transport, port, { address = "0.0.0.0", reply = (_bytes, from) => from } = {}) {
    const fd = this.#inside(() => boundSocket(transport, address, port));
    if (transport === "tcp") {
      const server = createServer((client) => {
        client.on("error", () => {}).once("data", (bytes) => client.end(reply(bytes, client.remoteAddress)));
      });
      server.listen({ fd }).unref();
      return () => server.close();
    }
    const socket = createSocket(address.includes(":") ? "udp6" : "udp4");
    socket.on("message", (bytes, from) => socket.send(reply(bytes, from.address), from.port, from.address));
    socket.bind({ fd }).unref();
    return () => socket.close();
  }

  /** A TCP server that leaves its connections to `onClient`. */
  listen(port, onClient) {
    const server = createServer({ allowHalfOpen: true }, (client) => onClient(client.on("error", () => {}).unref()));
    server.listen({ fd: this.#inside(() => boundSocket("tcp", "0.0.0.0", port)) }).unref();
  }

  connect(address, port) {
    return new Socket({ fd: this.#inside(() => connectedSocket(address, port)), readable: true, writable: true });
  }

  /** A UDP socket that keeps its port, and so stays one flow. */
  udpSocket() {
    return createSocket("udp4").bind({ fd: this.#inside(() => boundSocket("udp", "0.0.0.0", 0)) });
  }

  /** The first reply to `message`. Only one from `address` counts. Rejects when refused or when none comes in time. */
  async exchange(transport, address, port, message, timeoutMs = TIMEOUT_MS) {
    const fd = this.#inside(() => connectedSocket(address, port, transport));
    const { promise, resolve, reject } = Promise.withResolvers();
    const timer = setTimeout(reject, timeoutMs, new Error(`no reply from ${address}:${port}`));
    if (transport === "udp") {
      const socket = createSocket(address.includes(":") ? "udp6" : "udp4");
      socket.on("error", reject).on("message", resolve).bind({ fd });
      writeSync(fd, message);
      return promise.finally(() => [clearTimeout(timer), socket.close()]);
    }
    const socket = new Socket({ fd, readable: true, writable: true });
    socket
      .on("error", reject)
      .on("data", resolve)
      .on("end", () => reject(new Error("closed without a reply")));
    socket.write(message);
    return promise.finally(() => [clearTimeout(timer), socket.destroy()]);
  }

  async ask(address, port, transport = "tcp") {
    return `${await this.exchange(transport, address, port, "hello")}`;
  }

  isCutOffFrom(address, port, transport = "tcp") {
    return this.exchange(transport, address, port, "hello", SILENCE_MS).then(
      () => false,
      (error) => /no reply|ECONNREFUSED|unreachable/.test(error.message) || Promise.reject(error),
    );
  }

  async query(name, type = "A", { transport = "udp", server = "127.0.0.11" } = {}) {
    const query = { type: "query", id: 7, flags: dns.RECURSION_DESIRED, questions: [{ name, type }] };
    const [encode, decode] = transport === "tcp" ? [dns.streamEncode, dns.streamDecode] : [dns.encode, dns.decode];
    return decode(await this.exchange(transport, server, 53, encode(query)));
  }

  async resolve(...question) {
    return (await this.query(...question)).answers.map(({ data }) => data).sort();
  }

  /** A DNS server, on UDP and TCP, that gives `answer` for every A record. Gives the names that it was asked for. */
  serveDns(address, answer) {
    const asked = [];
    const replyTo = ({ id, questions }) => {
      asked.push(questions[0].name);
      const answers = questions[0].type === "A" ? [{ name: questions[0].name, type: "A", ttl: 1, data: answer }] : [];
      return { type: "response", id, flags: dns.RECURSION_AVAILABLE, questions, answers };
    };
    this.serve("udp", 53, { address, reply: (bytes) => dns.encode(replyTo(dns.decode(bytes))) });
    this.serve("tcp", 53, { address, reply: (bytes) => dns.streamEncode(replyTo(dns.streamDecode(bytes))) });
    return asked;
  }
}

export const host = new TestNamespace();

/** Addresses that are set aside for documentation, on a cable between the test host and its neighbour. */
export const LAN = { host: "192.0.2.1", peer: "192.0.2.2", host6: "2001:db8::1", peer6: "2001:db8::2" };

/** A neighbour on the host's `lan0`, which routes everything through the host. The host has no way beyond it. */
export async function makeLan() {
  const batch = (lines) => ({ input: lines.join("\n") });
  const addressed = (name, v4, v6) => [
    `addr add ${v4}/24 dev ${name}`,
    `addr add ${v6}/64 dev ${name} nodad`,
    `link set ${name} up`,
  ];
  const cable = ["netns add lan", "link add lan0 index 900 type veth peer name eth0 netns lan"];
  await run("ip", ["-batch", "-"], batch([...cable, ...addressed("lan0", LAN.host, LAN.host6)]));
  const routes = [`route add default via ${LAN.host}`, `route add default via ${LAN.host6}`];
  await run(
    "ip",
    ["-n", "lan", "-batch", "-"],
    batch([...addressed("eth0", LAN.peer, LAN.peer6), "link set lo up", ...routes]),
  );
  return new TestNamespace("/run/netns/lan");
}

let resolvConf;

/** Gives the test host a resolv.conf of its own, so that no query is meant for the machine's resolver. */
export async function setResolvConf(text) {
  const isFirst = !resolvConf;
  resolvConf ??= `${scratchFolder("etc")}/resolv.conf`;
  writeFileSync(resolvConf, text);
  if (isFirst) await run("mount", ["--bind", resolvConf, "/etc/resolv.conf"]);
}

/** A running container as a place. */
export async function namespaceOf(engine, name) {
  const { Id, State, NetworkSettings } = await engine.inspect(name);
  const [first] = Object.values(NetworkSettings.Networks);
  const hostPort = (key) => Number(NetworkSettings.Ports[key][0].HostPort);
  const facts = { id: Id, ip: first?.IPAddress, ip6: first?.GlobalIPv6Address, settings: NetworkSettings, hostPort };
  return Object.assign(new TestNamespace(`/proc/${State.Pid}/ns/net`), facts);
}

/** Runs an idle container with these flags of `docker run`. */
export async function start(engine, ...flags) {
  return namespaceOf(engine, await engine.docker("run", "-d", ...flags, "busybox", ...SLEEPER));
}

/** The message of a docker command that must fail. */
export async function refusal(engine, ...args) {
  const { code, stderr } = await engine.tryDocker(args);
  expect(code, `docker ${args.join(" ")}`).not.toBe(0);
  return stderr;
}
