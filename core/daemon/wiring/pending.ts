import { unsupported } from "#core/errors";

/** Stands for a service that is not written yet, and refuses every call. */
export function pending<Service extends object>(name: string): Service {
  return new Proxy({} as Service, {
    get: (_, method) =>
      method === "then"
        ? undefined
        : () => {
            throw unsupported(`${name}.${String(method)} is not implemented`);
          },
  });
}
