import { buffer } from "node:stream/consumers";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { logIn, parseReference, search } from "#core/registry";
import { fetchImageId, registryClient, signal } from "../../support/registry-client.ts";
import { serve } from "../../support/serve.ts";
import { digestOf } from "../../support/stand-in-images.ts";

const CONFIG = Buffer.from(JSON.stringify({ os: "linux", comment: "long ".repeat(40) }));
const ID = digestOf(CONFIG);
const MANIFEST = Buffer.from(JSON.stringify({ config: { digest: ID, size: CONFIG.length }, layers: [] }));
const credentials = { username: "ada", password: "secret" };
const BASIC = `Basic ${btoa("ada:secret")}`;

/** A registry of one image. `answer` gets the right body, and leaves the reply to the default by returning nothing. */
async function registry(answer = () => {}) {
  const requests = [];
  const server = await serve(async (request, response) => {
    requests.push(request);
    const body = request.url.includes("/manifests/") ? MANIFEST : CONFIG;
    if (!(await answer(request, response, body))) response.end(body);
  });
  onTestFinished(() => void server.close());
  return { host: server.host, name: `${server.host}/app`, requests };
}

const raw = (head) => (_, response, body) => response.socket.end(Buffer.concat([Buffer.from(head(body.length)), body]));
const encoded = (name, encode) => (_, response, body) =>
  response.writeHead(200, { "content-encoding": name }).end(encode(body));

test.each(
  Object.entries({
    "gzip that nobody asked for": encoded("gzip", gzipSync),
    zstd: encoded("zstd", zstdCompressSync),
    "an encoding that is none": encoded("UTF-8", (body) => body),
    "a wrong Content-Type": (_, response, body) =>
      response.writeHead(200, { "content-type": "text/plain; charset=utf-8" }).end(body),
    "HTTP/1.0 without a length": raw(() => "HTTP/1.0 200 OK\r\n\r\n"),
    "1xx replies": raw(
      () => "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200\r\n\r\n",
    ),
    "bare line feeds": raw((length) => `HTTP/1.1 200 OK\nConnection: close\nContent-Length: ${length}\n\n`),
    "a long cookie": raw(() => `HTTP/1.1 200 OK\r\nSet-Cookie: a=${"b".repeat(40_000)}\r\n\r\n`),
    "a length beside chunks": (_, response, body) =>
      response.writeHead(200, { "content-length": body.length, "transfer-encoding": "chunked" }).end(body),
    "a relative Location, sent twice": ({ url }, response) =>
      !url.endsWith("/moved") && response.writeHead(302, { location: ["./moved", "./moved"] }).end(),
    "ranges served in parts": ({ url, headers }, response, body) => {
      const start = Number(/\d+/.exec(headers.range ?? "0")[0]);
      const range = { "content-range": `bytes ${start}-${start + 49}/${body.length}` };
      return url.includes("/blobs/") && response.writeHead(206, range).end(body.subarray(start, start + 50));
    },
  }),
)("an image is read despite %s", async (_, answer) => {
  expect(await fetchImageId((await registry(answer)).name)).toBe(ID);
});

test.each([true, false])("a gzip layer that is only labelled as encoded stays as it is (length: %s)", async (sized) => {
  const layer = gzipSync(CONFIG);
  const headers = { "content-encoding": "gzip", ...(sized && { "content-length": layer.length }) };
  const { name } = await registry((_, response) => response.writeHead(200, headers).end(layer));
  const blob = { digest: digestOf(layer), size: layer.length, mediaType: "tar+gzip" };
  const download = (repository) => buffer(repository.download(blob, { signal, attempts: 1 }));
  expect(await registryClient().read(parseReference(name), { signal }, download)).toEqual(layer);
});

describe("passing faults", () => {
  const faults = {
    502: (response) => response.writeHead(502).end(),
    429: (response) => response.writeHead(429).end(),
    "a dropped connection": (response) => response.destroy(),
    "a cut body": (response) => response.socket.end("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{"),
  };

  test.each(Object.entries(faults))("%s fails no manifest, token or search", async (_, fault) => {
    const failed = new Set();
    const { name, host } = await registry(({ url, headers }, response) => {
      if (url.startsWith("/v2/") && !headers.authorization) {
        return response.writeHead(401, { "www-authenticate": `Bearer realm="http://${host}/token"` }).end();
      }
      const kind = /^\/token|manifests|search/.exec(url)?.[0];
      if (kind && !failed.has(kind)) return failed.add(kind) && fault(response);
      return !url.startsWith("/v2/") && response.end('{"token":"t","results":[{"name":"app"}]}');
    });
    const filters = { get: () => [], boolean: () => undefined };
    const found = await Promise.all([
      fetchImageId(name),
      search(registryClient(), name, { limit: 0, filters, signal }),
    ]);
    expect(found).toMatchObject([ID, [{ name: "app" }]]);
    expect(failed.size).toBe(3);
  });

  test("a login outlasts a 503, and still checks the password", async () => {
    const { host, requests } = await registry(({ headers }, response) => {
      const status = requests.length <= 2 ? 503 : headers.authorization === BASIC ? 200 : 401;
      return response.writeHead(status, { "www-authenticate": 'Basic realm="r"' }).end();
    });
    await logIn(registryClient(), host, { credentials, signal });
    expect(requests.at(-1).headers.authorization).toBe(BASIC);
    const wrong = { credentials: { ...credentials, password: "wrong" }, signal };
    await expect(logIn(registryClient(), host, wrong)).rejects.toThrow("unauthorized");
  });

  test("a date in Retry-After is read on the server's clock", async () => {
    const headers = { date: "Sun, 06 Nov 2095 08:49:37 GMT", "retry-after": "Sun, 06 Nov 2095 08:49:37 GMT" };
    const { name, requests } = await registry(
      (_, response) => requests.length === 1 && response.writeHead(429, headers).end(),
    );
    expect(await fetchImageId(name)).toBe(ID);
  });

  test.each([
    [429, "3600"],
    [429, new Date(Date.now() + 86_400_000).toUTCString()],
    [503, "3600"],
  ])("%d with a long wait fails at once, with the reason", async (status, wait) => {
    const { name, requests } = await registry(
      ({ url }, response) =>
        url.includes("/blobs/") && response.writeHead(status, { "retry-after": wait }).end("no quota"),
    );
    await expect(fetchImageId(name)).rejects.toThrow("no quota");
    expect(requests.filter(({ url }) => url.includes("/blobs/"))).toHaveLength(1);
  });
});

describe("challenges", () => {
  const tokenService = (tokenFor = () => "t") =>
    registry((request, response) => response.end(JSON.stringify({ token: tokenFor(request) })));
  const demanding = (authorization, challenges) =>
    registry(
      ({ headers }, response) =>
        headers.authorization !== authorization && response.writeHead(401, { "www-authenticate": challenges }).end(),
    );

  test("of several, Bearer is answered, and Basic when the token service refuses", async () => {
    const offer = ({ host }) => ["Negotiate", 'Basic realm="r"', `Bearer realm="http://${host}/"`];
    expect(await fetchImageId((await demanding("Bearer t", offer(await tokenService()))).name, { credentials })).toBe(
      ID,
    );
    const refusing = await registry((_, response) => response.writeHead(404).end());
    expect(await fetchImageId((await demanding(BASIC, offer(refusing))).name, { credentials })).toBe(ID);
    await expect(fetchImageId((await demanding(BASIC, offer(refusing))).name)).rejects.toThrow(/^cannot get a token/);
  });

  test("a stranger gets a token from a registry that challenges only at /v2/", async () => {
    const challenge = { "www-authenticate": `Bearer realm="http://${(await tokenService()).host}/"` };
    const { name } = await registry(({ url, headers }, response) => {
      if (url === "/v2/") return response.writeHead(401, challenge).end();
      return !headers.authorization && response.writeHead(403).end();
    });
    expect(await fetchImageId(name)).toBe(ID);
  });

  test("a scope that the registry names is asked for, and kept", async () => {
    const service = await tokenService(({ url }) => (url.includes("inner") ? "right" : "wrong"));
    const { name } = await demanding(
      "Bearer right",
      `Bearer realm="http://${service.host}/",scope="repository:inner:pull"`,
    );
    expect(await fetchImageId(name)).toBe(ID);
    expect(service.requests).toHaveLength(2);
  });

  test("a registry that has moved as a whole gets the login", async () => {
    const { host } = await demanding(BASIC, 'Basic realm="r"');
    const old = await registry(({ url }, response) => response.writeHead(308, { location: `//${host}${url}` }).end());
    expect(await fetchImageId(old.name, { credentials })).toBe(ID);
  });

  test("a registry that only some paths lead to gets an anonymous token, for its own name of the image", async () => {
    const service = await tokenService();
    const { host } = await demanding("Bearer t", `Bearer realm="http://${service.host}/"`);
    const { name } = await registry(({ url }, response) => {
      const location = `http://${host}${url.replace("/app/", "/team/app/")}`;
      return url !== "/v2/" && response.writeHead(307, { location }).end();
    });
    expect(await fetchImageId(name, { credentials })).toBe(ID);
    expect(service.requests.map(({ url, headers }) => [decodeURIComponent(url), headers.authorization])).toEqual([
      ["/?scope=repository:team/app:pull", undefined],
    ]);
  });
});

describe("signed URLs", () => {
  const redirecting = (location) =>
    registry(({ url, headers }, response) => {
      if (url.includes("hush")) return headers.authorization && response.writeHead(400).end("only one mechanism");
      if (headers.authorization !== BASIC) return response.writeHead(401, { "www-authenticate": "Basic" }).end();
      return url.includes("/blobs/") && response.writeHead(307, { location }).end();
    });

  test.each(["/bucket/registry/v2/data?key=hush", "/v2/data?X-Amz-Signature=hush"])(
    "%s on the registry's own origin gets no login",
    async (location) => expect(await fetchImageId((await redirecting(location)).name, { credentials })).toBe(ID),
  );

  test("one that has expired is asked for again", async () => {
    const store = await registry((_, response) => store.requests.length === 1 && response.writeHead(403).end());
    expect(await fetchImageId((await redirecting(`http://${store.host}/data`)).name, { credentials })).toBe(ID);
  });

  test.each(
    Object.entries({
      "asks for a password": [(_, response) => response.writeHead(401, { "www-authenticate": "Basic" }).end(), "401"],
      "repeats the URL": [
        ({ url }, response) => response.writeHead(403).end(`policy forbids ${url}`),
        "policy forbids",
      ],
      "hangs up": [(_, response) => response.destroy(), "closed early"],
    }),
  )("a store that %s gets no login, and the error has its origin and no signature", async (_, [answer, reason]) => {
    const store = await registry(answer);
    const { name } = await redirecting(`http://${store.host}/downloads/hush-in-path?sig=hush`);
    const { message } = await fetchImageId(name, { credentials }).catch((error) => error);
    expect(message).toMatch(new RegExp(`^GET .*redirected to http://${store.host}: .*${reason}`));
    expect(message).not.toContain("hush");
    expect(store.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  });
});

test("an upload that is refused while it is sent keeps the reason, and stops", async () => {
  const { name } = await registry(({ method }, response) =>
    method === "POST" ? response.writeHead(202, { location: "1" }).end() : response.writeHead(413).end("over 1 MB"),
  );
  const stopped = Promise.withResolvers();
  async function* chunks() {
    try {
      for (;;) yield Buffer.alloc(65_536);
    } finally {
      stopped.resolve();
    }
  }
  await registryClient().write(parseReference(name), {}, async (repository) => {
    await expect(repository.upload({ chunks }, signal)).rejects.toThrow(/413 .*: over 1 MB/);
    await stopped.promise;
  });
});
