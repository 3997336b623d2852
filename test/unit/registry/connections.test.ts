import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { secureContextFor } from "../../../core/registry/certificates.ts";
import { Registries } from "../../../core/registry/index.ts";

async function serve(answer) {
  const server = createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test("a download logs in as its URL says, but not at the host that it is sent on to", async () => {
  const logins = [];
  const modified = new Date("2020-02-02T00:00:00Z");
  const other = await serve(({ headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(200, { "Last-Modified": modified.toUTCString() }).end("content");
  });
  const first = await serve(({ headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(302, { Location: `http://${other}/file` }).end();
  });
  const settings = { mirrors: [], insecure: [], certificateFolders: [], proxies: {}, userAgent: "test" };
  const registries = new Registries(() => settings, pino({ enabled: false }));

  using body = await registries.download(new URL(`http://me:p%40ss@${first}/`), new AbortController().signal);
  expect(Buffer.concat(await Array.fromAsync(body.chunks)).toString()).toBe("content");
  expect(body.modified).toEqual(modified);
  expect(logins).toEqual([`Basic ${btoa("me:p@ss")}`, undefined]);
});

test("the certificates of a registry that is named with port 443 are found", async () => {
  const folder = mkdtempSync(`${tmpdir()}/certs-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(`${folder}/example.test:443`);
  writeFileSync(`${folder}/example.test:443/client.cert`, "");
  const { host } = new URL("https://example.test:443/");
  await expect(secureContextFor(host, [folder])).rejects.toThrow("has no client.key beside it");
});
