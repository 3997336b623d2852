import { EnvHttpProxyAgent, request } from "undici";
import { invalid, systemError, withContext } from "#core/errors";

const MAX_REDIRECTS = 10;

export interface Download {
  body: AsyncIterable<Buffer>;
  modified?: Date;
}

export const isHttpUrl = (text: string): boolean => /^https?:\/\//.test(text);

/** For messages, the history and the display. */
export const withoutCredentials = (text: string): string => text.replace(/(\w:\/\/)[^/@\s]*@/g, "$1xxxxx@");

/** Fetches a URL through the daemon's proxy settings, and passes the bytes as the server sent them to `read`. */
export async function download<Result>(
  address: string,
  signal: AbortSignal,
  read: (download: Download) => Promise<Result>,
): Promise<Result> {
  const dispatcher = new EnvHttpProxyAgent();
  try {
    let url = URL.parse(address);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (!url || !isHttpUrl(url.href)) throw invalid("not an HTTP or HTTPS address");
      const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
      const authorization = url.username ? `Basic ${Buffer.from(login).toString("base64")}` : undefined;
      const { statusCode, headers, body } = await request(url.origin + url.pathname + url.search, {
        dispatcher,
        signal,
        headers: { "user-agent": "davit", authorization },
      });
      if (statusCode >= 200 && statusCode < 300) {
        const modified = new Date(String(headers["last-modified"]));
        return await read({ body, modified: Number.isNaN(modified.getTime()) ? undefined : modified });
      }
      await body.dump();
      if (statusCode >= 400 || !headers.location) throw systemError(`invalid response status ${statusCode}`);
      url = URL.parse(String(headers.location), url.href);
    }
    throw systemError(`stopped after ${MAX_REDIRECTS} redirects`);
  } catch (error) {
    signal.throwIfAborted();
    throw withContext(`failed to download ${withoutCredentials(address)}`, error);
  } finally {
    await dispatcher.destroy();
  }
}
