import { STATUS_CODES } from "node:http";

export const errorBody = (message: string): string => `${JSON.stringify({ message })}\n`;

/** A whole HTTP reply, for a connection that no server answers. */
export function closingReply(status: number, message: string): string {
  const body = errorBody(message);
  const headers = `Content-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}\r\nConnection: close`;
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`;
}
