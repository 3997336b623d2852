import { randomBytes } from "node:crypto";
import { messageOf, systemError } from "#core/lib/errors";
import { entriesOf, type LogBatch } from "../batch.ts";
import type { LogSource } from "../contract.ts";
import { formatTime } from "../time.ts";
import { ATTRIBUTE_OPTIONS, attributesOf, tagOf, validateAttributes } from "./attributes.ts";
import { type LogDriver, SEVERITIES } from "./driver.ts";
import { type LinePart, LongLines } from "./long-lines.ts";
import { refuseUnknown } from "./options.ts";

const SOCKET = "/run/systemd/journal/socket";

export const journald: LogDriver = {
  name: "journald",
  validate(options) {
    refuseUnknown("journald", options, ATTRIBUTE_OPTIONS);
    validateAttributes(options);
  },
  async connect(source) {
    const { unixDatagramTransport } = await import("./transports.ts");
    try {
      const messages = messagesFor(source);
      const transport = unixDatagramTransport(SOCKET);
      return { write: (batch) => transport.send(messages(batch)), close: transport.close };
    } catch (error) {
      throw systemError(`journald is not enabled on this host: ${messageOf(error)}`);
    }
  },
};

function messagesFor(source: LogSource): (batch: LogBatch) => Iterable<Buffer> {
  const tag = tagOf(source);
  const attributes = Object.entries(attributesOf(source)).map(([key, value]) => [fieldName(key), value] as const);
  const constant = fields({
    ...Object.fromEntries(attributes.filter(([name]) => !["", "MESSAGE", "PRIORITY"].includes(name))),
    CONTAINER_ID: source.id.slice(0, 12),
    CONTAINER_ID_FULL: source.id,
    CONTAINER_NAME: source.name,
    CONTAINER_TAG: tag,
    CONTAINER_LOG_EPOCH: randomBytes(32).toString("hex"),
    IMAGE_NAME: source.config.Image,
    SYSLOG_IDENTIFIER: tag,
  });
  let ordinal = 0;
  const longLines = new LongLines();

  return function* (batch) {
    for (const { text, partial, time } of entriesOf(batch)) {
      const own =
        `PRIORITY=${SEVERITIES[batch.stream]}\nSYSLOG_TIMESTAMP=${formatTime(time)}\n` +
        `CONTAINER_LOG_ORDINAL=${++ordinal}\n${partFields(longLines.partOf(batch.stream, partial))}MESSAGE=`;
      yield Buffer.concat([constant, Buffer.from(own), text, Buffer.from("\n")]);
    }
  };
}

function partFields(part: LinePart | undefined): string {
  if (!part) return "";
  const place = `CONTAINER_PARTIAL_ID=${part.id}\nCONTAINER_PARTIAL_ORDINAL=${part.ordinal}\n`;
  return `${place}CONTAINER_PARTIAL_LAST=${part.isLast}\n${part.isLast ? "" : "CONTAINER_PARTIAL_MESSAGE=true\n"}`;
}

/** The journal takes capitals, digits and underscores, and keeps names that begin with an underscore for itself. */
const fieldName = (key: string) => key.replace(/\W/gu, "_").replace(/^_+/, "").toUpperCase();

/** In the form that allows any bytes: the name, a newline, a 64-bit length, the value and a newline. */
function fields(values: Record<string, string>): Buffer {
  return Buffer.concat(
    Object.entries(values).flatMap(([name, value]) => {
      const length = Buffer.alloc(8);
      length.writeUInt32LE(Buffer.byteLength(value));
      return [Buffer.from(`${name}\n`), length, Buffer.from(`${value}\n`)];
    }),
  );
}
