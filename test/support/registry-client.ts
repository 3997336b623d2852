import { pino } from "pino";
import { parseReference, Registries } from "#core/registry";

// The daemon's registry client in the test's own process.

export const signal = new AbortController().signal;

export function registryClient(settings = {}) {
  const defaults = { mirrors: [], insecure: [], certificateFolders: [], proxies: {}, userAgent: "test" };
  return new Registries(() => ({ ...defaults, ...settings }), pino({ enabled: false }));
}

/** Fetches the manifest of `name:latest` and its config, and gives the config's digest. */
export function fetchImageId(name, { credentials = {}, ...settings } = {}) {
  return registryClient(settings).read(parseReference(name), { credentials, signal }, async (repository) => {
    const { config } = await repository.manifest("latest", signal);
    return repository.document("the config", config, config.size, { signal, attempts: 2 }, () => config.digest);
  });
}
