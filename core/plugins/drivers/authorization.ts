import * as z from "zod";
import { forbidden, messageOf, systemError } from "#core/lib/errors";
import type { Authorizer, Exchange } from "../contract.ts";
import type { Directory } from "../resolver.ts";

const Verdict = z.object({ Allow: z.boolean(), Msg: z.string() });

const base64 = (bytes: Buffer | string | undefined) =>
  bytes?.length ? Buffer.from(bytes).toString("base64") : undefined;

function questionOf({ user, method, uri, headers, body, reply }: Exchange) {
  return {
    User: user?.name,
    UserAuthNMethod: user && "TLS",
    RequestMethod: method,
    RequestUri: uri,
    RequestHeaders: headers,
    RequestBody: base64(body),
    RequestPeerCertificates: user && [base64(user.certificate)],
    ResponseStatusCode: reply?.status,
    ResponseHeaders: reply?.headers,
    ResponseBody: base64(reply?.body),
  };
}

export function authorizer(directory: Directory): Authorizer {
  return async (plugins, exchange, signal) => {
    const method = exchange.reply ? "AuthZPlugin.AuthZRes" : "AuthZPlugin.AuthZReq";
    const question = questionOf(exchange);
    for (const plugin of plugins) {
      const name = directory.fullName(plugin);
      const { Allow, Msg } = await directory
        .reach("authz", name, { expected: true, signal })
        .then(({ client }) => client.call(method, question, Verdict, { signal }))
        .catch((error: unknown) => {
          throw systemError(`plugin ${name} failed with error: ${messageOf(error)}`);
        });
      if (!Allow) throw forbidden(`authorization denied by plugin ${name}: ${Msg}`);
    }
  };
}
