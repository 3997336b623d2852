import { connect, isIP } from "node:net";
import { hostname } from "node:os";
import { hasCode, systemError } from "#core/lib/errors";
import { secureContextFor } from "#core/registry";
import { entriesOf, type LogBatch } from "../batch.ts";
import { formatTime } from "../time.ts";
import { type LogSink, SEVERITIES } from "./driver.ts";
import { readPem } from "./pem.ts";
import { streamTransport, type Transport, udpTransport, unixDatagramTransport } from "./transports.ts";

const LOCAL_SOCKETS = ["/dev/log", "/var/run/syslog", "/var/run/log"];
const NEWLINE = Buffer.from("\n");

export type SyslogAddress =
  { protocol: "unix" | "unixgram"; path: string } | { protocol: "tcp" | "udp" | "tcp+tls"; host: string; port: number };

export interface SyslogSettings {
  /** Nothing for this machine's own syslog. */
  address: SyslogAddress | undefined;
  facility: number;
  format: "" | "rfc3164" | "rfc5424" | "rfc5424micro";
  /** The first three are paths. */
  tls: { ca?: string; cert?: string; key?: string; verify: boolean };
}

export async function connectSyslog(settings: SyslogSettings, tag: string): Promise<LogSink> {
  const transport = await (settings.address ? dial(settings.address, settings.tls) : dialLocal(settings.tls));
  // RFC 5425 puts its length before each message.
  const counted = settings.address?.protocol === "tcp+tls" && settings.format.startsWith("rfc5424");
  // A newline would end the message early, and let the rest pass for another sender's.
  const safeTag = tag.replaceAll("\n", " ");

  function* messages(batch: LogBatch) {
    const header = Buffer.from(headerOf(settings, safeTag, batch));
    for (const { text } of entriesOf(batch)) {
      if (text.length === 0) continue;
      const parts = [header, text, NEWLINE];
      yield Buffer.concat(counted ? [Buffer.from(`${header.length + text.length + 1} `), ...parts] : parts);
    }
  }
  return { write: (batch) => transport.send(messages(batch)), close: transport.close };
}

function headerOf({ facility, format }: SyslogSettings, tag: string, { stream, time }: LogBatch): string {
  const priority = `<${facility * 8 + SEVERITIES[stream]}>`;
  if (format.startsWith("rfc5424")) {
    const stamp = formatTime(time).slice(0, format === "rfc5424micro" ? 26 : 19);
    return `${priority}1 ${stamp}Z ${hostname()} ${tag} ${process.pid} ${tag} - `;
  }
  // The older formats have no zone, and mean local time.
  const [, month, day, , clock] = new Date(Number(time / 1_000_000n)).toString().split(" ");
  const host = format === "rfc3164" ? `${hostname()} ` : "";
  return `${priority}${month} ${day?.replace(/^0/, " ")} ${clock} ${host}${tag}[${process.pid}]: `;
}

async function dial(address: SyslogAddress, tls: SyslogSettings["tls"]): Promise<Transport> {
  if ("path" in address) {
    try {
      return unixDatagramTransport(address.path);
    } catch (error) {
      // People write `unix://` for either kind of socket.
      if (address.protocol === "unixgram" || !hasCode(error, "EPROTOTYPE")) throw error;
      return streamTransport(connect(address.path), "connect");
    }
  }
  const { protocol, host, port } = address;
  if (protocol === "udp") return udpTransport(host, port);
  if (protocol === "tcp") return streamTransport(connect({ host, port, keepAlive: true }), "connect");

  const [ca, cert, key] = await Promise.all([tls.ca, tls.cert, tls.key].map(readPem));
  const client = cert && key && { path: tls.cert ?? "", cert: `${cert}`, key: `${key}` };
  const options = {
    host,
    port,
    ...(ca ? { ca, cert, key } : { secureContext: await secureContextFor(tls.verify ? [] : undefined, client) }),
    rejectUnauthorized: tls.verify,
    servername: isIP(host) ? undefined : host,
  };
  return streamTransport((await import("node:tls")).connect(options), "secureConnect");
}

async function dialLocal(tls: SyslogSettings["tls"]): Promise<Transport> {
  for (const path of LOCAL_SOCKETS) {
    try {
      return await dial({ protocol: "unix", path }, tls);
    } catch {
      // A host has one of these at most. The error below names them all.
    }
  }
  throw systemError(`no syslog service listens on ${LOCAL_SOCKETS.join(", ")}`);
}
