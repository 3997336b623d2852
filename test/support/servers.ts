import { request } from "node:http";
import { HUB } from "./hub.ts";
import { serve } from "./serve.ts";

export { serve };

/**
 * A proxy in front of a registry that notes every request. A test sets `fault(request, response, upstream)`, which may
 * answer instead and says so by returning true; `upstream()` gives the registry's own response.
 */
export async function faultyProxy(registry = HUB, listening = {}) {
  const [host, port] = registry.split(":");
  const proxy = await serve(async (incoming, response) => {
    const { method, url, headers } = incoming;
    proxy.requests.push({ method, url, headers });
    const upstream = () =>
      new Promise((resolve, reject) => {
        incoming.pipe(request({ host, port, method, path: url, headers }, resolve).on("error", reject));
      });
    try {
      if (await proxy.fault?.(incoming, response, upstream)) return;
      const answer = await upstream();
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    } catch {
      response.destroy();
    }
  }, listening);
  return Object.assign(proxy, { requests: [], fault: undefined });
}
