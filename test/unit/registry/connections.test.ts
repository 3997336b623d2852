import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { Transport } from "../../../core/registry/transport.ts";
import { registryClient, signal } from "../../support/registry-client.ts";
import { serve } from "../../support/serve.ts";

async function serveForTest(answer) {
  const server = await serve(answer);
  onTestFinished(() => void server.close());
  return server.host;
}

test("a download logs in as its URL says, but not at the host that it is sent on to", async () => {
  const logins = [];
  const modified = new Date("2020-02-02T00:00:00Z");
  const other = await serveForTest(({ headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(200, { "Last-Modified": modified.toUTCString() }).end("content");
  });
  const first = await serveForTest(({ headers }, response) => {
    logins.push(headers.authorization);
    response.writeHead(302, { Location: `http://${other}/file` }).end();
  });
  using body = await registryClient().download(new URL(`http://me:p%40ss@${first}/`), signal);
  expect(Buffer.concat(await Array.fromAsync(body.chunks)).toString()).toBe("content");
  expect(body.modified).toEqual(modified);
  expect(logins).toEqual([`Basic ${btoa("me:p@ss")}`, undefined]);
});

test("the certificates of a registry that is named with port 443 are found", async () => {
  const folder = mkdtempSync(`${tmpdir()}/certs-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(`${folder}/127.0.0.1:443`);
  writeFileSync(`${folder}/127.0.0.1:443/client.cert`, "");
  const url = new URL("https://127.0.0.1:443/");
  using transport = new Transport({ name: url.host, url }, { certificateFolders: [folder], proxies: {} });
  await expect(transport.send({ method: "GET", url }, transport.closing)).rejects.toThrow(
    "has no client.key beside it",
  );
});
