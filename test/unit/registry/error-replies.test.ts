import { expect, test } from "vitest";
import { describeErrorReply } from "../../../core/registry/error-replies.ts";

const STATUS_TEXTS = { 400: "Bad Request", 403: "Forbidden", 413: "Too Large", 502: "Bad Gateway" };
const messageOf = (status, said) => {
  const body = typeof said === "string" ? said : JSON.stringify(said);
  return describeErrorReply({ status, statusText: STATUS_TEXTS[status], body, redact: String }).message;
};

test.each([
  [403, "blocked:\n ask the platform team\n", "denied: blocked: ask the platform team"],
  [403, "", "denied: 403 Forbidden"],
  [403, "\x1f\0\x01", "denied: 403 Forbidden"],
  [403, "red \x1b[31malert", "denied: red [31malert"],
  [403, { errors: [{ status: 403, message: "blocked by Xray" }] }, "denied: blocked by Xray"],
  [403, { errors: ["no licence"] }, "denied: no licence"],
  [403, { message: "outside the VPC" }, "denied: outside the VPC"],
  [403, { error: { message: "billing is off" } }, "denied: billing is off"],
  [400, { error: "quota exceeded" }, "received unexpected HTTP status: 400 Bad Request: quota exceeded"],
  [400, { errors: [{ code: "TAG_INVALID", message: "no", detail: "immutable" }] }, "tag invalid: no: immutable"],
  [400, { errors: ["a", "b", "a"].map((message) => ({ code: "DENIED", message, detail: {} })) }, "denied: a; b"],
  [
    403,
    "<html><title>Blocked</title><style>p{}</style><script>1<2</script><h1>Blocked</h1><p>Ask R&amp;D</p></html>",
    "denied: Blocked Ask R&D",
  ],
  [
    502,
    "<html><title>502 Bad Gateway</title><h1>502 Bad Gateway</h1><center>nginx</center></html>",
    "received unexpected HTTP status: 502 Bad Gateway: nginx",
  ],
  [
    403,
    "<?xml version='1.0'?><Error><Code>Expired</Code><Message>Too late</Message><SignatureProvided>hush</SignatureProvided></Error>",
    "denied: Expired: Too late",
  ],
])("%d with %j reads as %s", (status, body, message) => expect(messageOf(status, body)).toBe(message));

test("a long reason is cut", () => expect(messageOf(413, "word ".repeat(5000))).toHaveLength(1000));
