import * as z from "zod";
import { REGISTRY_REFUSALS } from "#core/api/images";
import { AuthConfig, credentialsOf } from "#core/api/registry-auth";
import { defineRoute, json } from "#core/http";
import { logIn } from "#core/registry";

const LoggedIn = z
  .object({
    IdentityToken: z.string().describe("To use in place of the password; empty if the registry offers none."),
    Status: z.string().describe("Always `Login Succeeded`, for clients to print."),
  })
  .meta({
    id: "SystemAuthResponse",
    description: "A registry's acceptance of a login.",
    example: { IdentityToken: "", Status: "Login Succeeded" },
  });

export default defineRoute({
  operationId: "SystemAuth",
  summary: "Check credentials with a registry",
  description: "The daemon does not keep them: send them with each pull or push, in `X-Registry-Auth`.",
  body: AuthConfig,
  responses: {
    200: json("They were accepted", LoggedIn),
    ...REGISTRY_REFUSALS,
    404: "No registry answers at that address",
  },
  async handle({ body, signal }, { images }) {
    const token = await logIn(images.registries, body.serveraddress ?? "", {
      credentials: credentialsOf(body),
      signal,
    });
    return { status: 200, body: { IdentityToken: token ?? "", Status: "Login Succeeded" } };
  },
});
