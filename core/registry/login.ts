import { withContext } from "#core/lib/errors";
import { DOCKER_HUB } from "./reference.ts";
import type { Registries, RegistryAccess } from "./registries.ts";

/** The registry that an address such as `https://index.docker.io/v1/` or `example.com:5000` names. */
export function domainOfAddress(address: string): string {
  const host = address.replace(/^https?:\/\//i, "").replace(/\/.*/s, "");
  return ["", "index.docker.io", "registry-1.docker.io"].includes(host) ? DOCKER_HUB : host;
}

/** Checks credentials, and gives the identity token that the registry offers in place of the password, if any. */
export async function logIn(
  registries: Registries,
  address: string,
  access: RegistryAccess,
): Promise<string | undefined> {
  const domain = domainOfAddress(address);
  using session = await registries.session(domain, "v2", access.credentials);
  try {
    await session.lookUp({ method: "GET", url: "v2/" }, access.signal, (reply) => reply.discard());
    return session.identityToken;
  } catch (error) {
    throw withContext(`login attempt to ${domain} failed`, error);
  }
}
