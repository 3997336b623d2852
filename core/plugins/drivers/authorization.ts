import * as z from "zod";
import { forbidden, messageOf, systemError } from "#core/lib/errors";
import type { Authorizer, AuthzRequest } from "../contract.ts";
import type { PluginResolver } from "../resolver.ts";

const AuthzReply = z.object({ Allow: z.boolean(), Msg: z.string() });

const base64 = (bytes: Buffer | string | undefined) =>
  bytes?.length ? Buffer.from(bytes).toString("base64") : undefined;

function authzRequestOf({ user, method, uri, headers, body, reply }: AuthzRequest) {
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

export function authorizer(resolver: PluginResolver): Authorizer {
  return async (plugins, exchange, signal) => {
    const method = exchange.reply ? "AuthZPlugin.AuthZRes" : "AuthZPlugin.AuthZReq";
    const request = authzRequestOf(exchange);
    for (const plugin of plugins) {
      const name = resolver.fullName(plugin);
      const { Allow, Msg } = await resolver
        .lookup("authz", name, { expected: true, signal })
        .then(({ client }) => client.call(method, request, AuthzReply, { signal }))
        .catch((error: unknown) => {
          throw systemError(`plugin ${name} failed with error: ${messageOf(error)}`);
        });
      if (!Allow) throw forbidden(`authorization denied by plugin ${name}: ${Msg}`);
    }
  };
}
